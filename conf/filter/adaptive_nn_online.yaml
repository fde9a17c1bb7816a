# adaptive_nn, learning on from its output errors as it runs.
adaptive_nn_online:
  _target_: filterbench.filters.AdaptiveNNOnline
