# Sensor noise is twice as large as the filters assume.
name: noisy_sensors
truth:
  R: {times: 4}
