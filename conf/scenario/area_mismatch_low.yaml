# The model's tanks are 25% too small.
name: area_mismatch_low
plants: [three_tank]
model:
  e_A: 0.75
