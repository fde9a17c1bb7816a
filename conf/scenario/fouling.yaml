# Heat transfer drops by 15% at step 500.
name: fouling
plants: [cstr]
faults:
  - step: 500
    changes:
      a: {times: 0.85}
