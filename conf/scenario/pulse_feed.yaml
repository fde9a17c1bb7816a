# Empty tanks, fed for 50 s in every 100.
name: pulse_feed
plants: [single_tank, split_tank, custom_tank]
truth:
  feed: pulse
model:
  feed: pulse
