# Predictor: each output stays where it was last measured.
persistence:
  _target_: filterbench.filters.Persistence
