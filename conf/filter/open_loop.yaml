# The model alone, never corrected: the baseline to beat.
open_loop:
  _target_: filterbench.filters.OpenLoop
