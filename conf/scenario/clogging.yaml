# The drain narrows by 5% halfway through.
name: clogging
plants: [three_tank]
truth:
  excitation:
    _target_: filterbench.plants.Levels
    levels: [[3.60528e-5, 2.75055e-5]]
faults:
  - step: 7500
    changes:
      k6: {times: 0.95}
