"""Turn a step that is written in batched torch into one native kernel.

`tracing` runs the step once and records it as scalar expressions (`graph`), which `simplify`
shares and folds as they are made. `schedule` sorts them into loops, and `render` writes them in a
dialect of C. `toolchain` builds that, `cache` keeps it, and `cpu_kernel` or `cuda_kernel` calls it.
Jobs use `scan`, which checks a kernel against eager torch and falls back on that.
"""
