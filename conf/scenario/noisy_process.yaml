# Process noise is twice as large as the filters assume.
name: noisy_process
truth:
  Q: {times: 4}
