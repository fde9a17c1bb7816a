# A network trained to stand in for icukf.
nn_icukf:
  _target_: filterbench.filters.Distilled
  teacher:
    _target_: filterbench.filters.ICUKF
