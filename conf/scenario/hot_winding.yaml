# The model's constants are right but for R0, which is 30% higher. The outputs can identify that.
name: hot_winding
plants: [motor_pump]
truth:
  R0: 1.274
  alpha: 0.00098
  L: 0.033
  Kv: 1.025
  theta: 0.04
  c0: 0.3
  c1: 0.002
  h2: 0.36
