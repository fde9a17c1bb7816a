# Predictor: a perceptron taught by recursive prediction error. Needs no model.
mlp_rpe:
  _target_: filterbench.filters.MlpRpe
