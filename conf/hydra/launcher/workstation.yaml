# One machine: a job for each core, spread over its GPUs if it has any.
defaults:
  - joblib

n_jobs: -1 # with GPUs, set this to their number, so that none is shared
batch_size: 1
