# Particles for the modes of a Markov chain, with an EKF in each.
rbpf:
  _target_: filterbench.filters.RBPF
