# Regularised particle filter that also estimates plant parameters.
joint_pf:
  _target_: filterbench.filters.Joint
  inner:
    _target_: filterbench.filters.PF
    regularise: 1
