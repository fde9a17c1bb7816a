# High inflows from the start.
name: other_inputs
plants: [three_tank]
truth:
  steps: 5000
  excitation:
    _target_: filterbench.plants.Levels
    levels: [[3.60528e-5, 2.75055e-5]]
