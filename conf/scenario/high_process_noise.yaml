# Process noise is five times as large as the filters assume.
name: high_process_noise
plants: [three_tank]
truth:
  Q: {times: 25}
