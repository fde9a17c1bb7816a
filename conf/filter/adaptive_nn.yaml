# Networks correct the model and replace the gain, trained off line (Parlos et al.).
adaptive_nn:
  _target_: filterbench.filters.AdaptiveNN
