# The model's tanks are 25% too large.
name: area_mismatch
plants: [three_tank]
model:
  e_A: 1.25
