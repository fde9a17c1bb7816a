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
report: true # false: no report.html
plant_file: null # a plant.yaml that `fit` wrote
study: null # null: all

tune: false # true, or the settings to tune
bound: false # true, or along_truth
rank: null # the quantities that decide, or of_interest. null: all

device: auto
dtype: float64
threads: null
compile: auto
latency: true
noise: host # device: drawn inside the kernel
shards: 1

data: null
smooth: false
columns:
  time: null
  u: null
  y: null
  x: null
  y_std: null
  run: null
warm: # a record for predictors to learn from first. null: as for the log itself
  data: null
  u: null
  y: null
log: # null: found from the file
  encoding: null
  separator: null
  decimal: null
  header: null
  first_row: null
  last_row: null
  missing: null
  empty_rows: null
  sheet: null
  time_unit: null
  date_order: null
  timezone: null
  value_column: null

fit: # null: the default of filterbench.bench.fit
  free: null
  bounds: {}
  starts: null
  iterations: null
  strict: null

export:
  target: c # or cuda
  prefix: estimator

wandb:
  mode: null # null: WANDB_MODE, or else offline
  project: null # null: WANDB_PROJECT, or else filterbench
  entity: null # null: WANDB_ENTITY, or else your default

hydra: # a launcher writes nothing of its own, and stays in the working folder
  sweep:
    subdir: .
  output_subdir: null
  job:
    chdir: false
