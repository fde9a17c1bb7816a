# The reaction is 10% slower than the model's.
name: catalyst_decay
plants: [cstr]
truth:
  k0: {times: 0.9}
