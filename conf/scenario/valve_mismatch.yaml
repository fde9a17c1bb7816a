# The model's valves are 5% too wide.
name: valve_mismatch
plants: [three_tank]
model:
  e_k: 1.05
