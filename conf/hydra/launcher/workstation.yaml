# One machine: a job for each GPU, or for each core where there is none or device=cpu.
defaults:
  - joblib

n_jobs: -1 # -1: as above. Typed on the command line, it always means a job for each core
batch_size: 1
