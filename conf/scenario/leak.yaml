# Tank 1 springs a leak, 4% of the drain, halfway through.
name: leak
plants: [three_tank]
truth:
  excitation:
    _target_: filterbench.plants.Levels
    levels: [[3.60528e-5, 2.75055e-5]]
faults:
  - step: 7500
    changes:
      k5: 9.0152e-7
