# The filters start 10 cm too high in the outer tanks.
name: initial_mismatch
plants: [three_tank]
truth:
  steps: 3000
model:
  x0: [0.1, 0.1, 0.0]
  P0: 1.0e-2
  settling_band: 0.005
