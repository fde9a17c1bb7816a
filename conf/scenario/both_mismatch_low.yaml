# The model's tanks are 20% too large, its valves 5% too narrow.
name: both_mismatch_low
plants: [three_tank]
model:
  e_A: 1.2
  e_k: 0.95
