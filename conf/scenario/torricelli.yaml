# Flow goes with the root of the head, which the filters are told.
name: torricelli
plants: [single_tank, split_tank, custom_tank]
truth:
  flow: torricelli
model:
  flow: torricelli
