defaults:
  - _self_
  - plant: cstr
  - scenario: nominal
  - filter: null # null: the set that the plant's file names
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

runs: null # null: the plant's own
steps: null
seed: 0
out: null # null: a dated folder under outputs/

device: auto
dtype: float64
threads: null
compile: auto
latency: true

data: null
columns:
  time: null
  u: null
  y: null
  x: null

wandb:
  mode: null # null: WANDB_MODE, or else offline
  project: filterbench
  entity: null

hydra:
  run:
    dir: .
  output_subdir: null
  job:
    chdir: false
