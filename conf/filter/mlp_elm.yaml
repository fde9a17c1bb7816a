# Predictor: a perceptron with fixed random hidden weights. Needs no model.
mlp_elm:
  _target_: filterbench.filters.MlpElm
