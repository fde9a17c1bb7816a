runs: null
steps: null
seed: 0
out: estimate
report: false
plant_file: null
study: null
device: auto
dtype: float64
threads: null
compile: auto
latency: false
shards: 1
data: log/log.csv
smooth: false
columns:
  time: null
  u: null
  y: null
  x: null
warm:
  data: null
  u: null
  y: null
log:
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
fit:
  free: null
  bounds: {}
  starts: null
  iterations: null
  strict: null
wandb:
  mode: null
  project: null
  entity: null
plant:
  _target_: filterbench.plants.Linear
scenario:
  name: nominal
filter:
  kf:
    q_scale: 1.0
    _target_: filterbench.filters.KF
