# A step from 15 to 18% of full power, instead of the ramp.
name: power_step
plants: [steam_generator]
truth:
  test: step
model:
  test: step
