# The filters' model is the truth.
name: nominal
