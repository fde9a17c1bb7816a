# An EKF for each mode of a Markov chain, mixed at every row.
imm:
  _target_: filterbench.filters.IMM
