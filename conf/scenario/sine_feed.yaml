# Empty tanks, fed with sin t.
name: sine_feed
plants: [single_tank, split_tank, custom_tank]
truth:
  feed: sine
model:
  feed: sine
