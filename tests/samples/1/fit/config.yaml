runs: null
steps: null
seed: 0
out: fit
report: true
plant_file: null
study: null
device: auto
dtype: float64
threads: null
compile: auto
latency: true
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
  free:
  - R
  bounds: {}
  starts: 1
  iterations: null
  strict: null
wandb:
  mode: null
  project: filterbench
  entity: null
plant:
  _target_: filterbench.plants.Linear
scenario:
  name: nominal
filter: {}
