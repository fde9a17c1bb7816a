format: 1
plant:
  _target_: filterbench.plants.Linear
  A:
  - [0.95, 0.1]
  - [-0.1, 0.9]
  C:
  - [1.0, 0.0]
  P0:
  - [1.0, 0.0]
  - [0.0, 1.0]
  Q:
  - [0.01, 0.0]
  - [0.0, 0.01]
  R: 0.06512202213522321
  burn_in: 0
  dt: 1.0
  input_noise: []
  lower: [-.inf, -.inf]
  runs: 256
  steps: 100
  upper: [.inf, .inf]
  x0: [0.0, 0.0]
