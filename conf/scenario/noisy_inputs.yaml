# The inflows are recorded with an error of 3e-6 m³/s.
name: noisy_inputs
plants: [three_tank]
truth:
  input_noise: 9.0e-12
