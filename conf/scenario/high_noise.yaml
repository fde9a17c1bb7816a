# A signal-to-noise ratio of 0.5 instead of 3, which the filters are told.
name: high_noise
plants: [motor_pump, steam_generator]
truth:
  snr: 0.5
model:
  snr: 0.5
