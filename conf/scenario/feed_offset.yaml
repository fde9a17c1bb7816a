# The unmeasured feed of A is 5% above the model's.
name: feed_offset
plants: [williams_otto]
truth:
  FA: {times: 1.05}
