# Particle filter that looks at the measurement before it draws.
adapted_pf:
  _target_: filterbench.filters.AdaptedPF
