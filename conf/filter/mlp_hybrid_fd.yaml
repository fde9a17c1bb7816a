# Predictor: mlp_hybrid with a finite-difference gradient.
mlp_hybrid_fd:
  _target_: filterbench.filters.MlpHybridFd
