# The model's valves are 5% too narrow.
name: valve_mismatch_low
plants: [three_tank]
model:
  e_k: 0.95
