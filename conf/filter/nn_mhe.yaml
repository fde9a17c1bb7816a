# A network trained to stand in for mhe.
nn_mhe:
  _target_: filterbench.filters.Distilled
  teacher:
    _target_: filterbench.filters.MHE
