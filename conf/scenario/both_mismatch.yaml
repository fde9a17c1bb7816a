# The model's tanks are 20% too large, its valves 5% too wide.
name: both_mismatch
plants: [three_tank]
model:
  e_A: 1.2
  e_k: 1.05
