# Predictor: a perceptron whose two layers learn in turn. Needs no model.
mlp_hybrid:
  _target_: filterbench.filters.MlpHybrid
