# Particle filter that reports the likeliest mode and its moments.
hybrid_pf:
  _target_: filterbench.filters.HybridPF
