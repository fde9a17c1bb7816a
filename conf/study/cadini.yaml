# Heated tank: does a particle filter find the mode better than a threshold on the sensor?
paper: >-
  Cadini, Avram and Zio, Particle filtering for the estimation of system mode of operation.

# Jobs are named after the variance of the level sensor.
jobs:
  "0.10": &job
    plant: heated_tank
    settings: {R: [0.10, 0.05]}
    filters:
      threshold:
      hybrid_pf: {resampling: multinomial}
      ukf:
      open_loop:
  "0.13": {<<: *job, settings: {R: [0.13, 0.05]}}
  "0.16": {<<: *job, settings: {R: [0.16, 0.05]}}
  "0.19": {<<: *job, settings: {R: [0.19, 0.05]}}
  "0.22": {<<: *job, settings: {R: [0.22, 0.05]}}

claims:
  # The paper defines its index by 1-sigma bands, but only the mode error fits its figures.
  # They count steps out of 80, so its 0.012 and 0.037 are given here unrounded.
  - claim: "Table 1, variance {job}: the paper's one run among ours, mode error of {filter}"
    ours: "{job}/{filter}/mode_error"
    statistic: single_run
    rule: inside
    across: {job: ["0.10", "0.13", "0.16", "0.19", "0.22"]}
    each:
      - {filter: threshold, paper: [0, 0.0125, 0.075, 0.100, 0.100]}
      - {filter: hybrid_pf, paper: [0.125, 0.050, 0.025, 0.025, 0.0375]}
  - claim: At variance 0.16 the threshold errs this many times as often as the particle filter
    ours: 0.16/threshold/mode_error
    over: 0.16/hybrid_pf/mode_error
    paper: 3
    rule: at_least
  - claim: The particle filter degenerates, erring this many times as often at 0.10 as at 0.16
    ours: 0.10/hybrid_pf/mode_error
    over: 0.16/hybrid_pf/mode_error
    paper: 5
    rule: at_least
  - claim: Table 1 read as the index is defined, the share of steps within one deviation at 0.16
    ours: 0.16/hybrid_pf/coverage_1sd/level
    statistic: single_run
    paper: 0.975
    rule: inside

figures:
  mode_error:
    kind: distributions
    title: Mode error of single runs, by the variance of the level sensor
    metric: mode_error
    label: share of steps in the wrong mode
    paper:
      threshold: {"0.10": 0, "0.13": 0.0125, "0.16": 0.075, "0.19": 0.100, "0.22": 0.100}
      hybrid_pf: {"0.10": 0.125, "0.13": 0.050, "0.16": 0.025, "0.19": 0.025, "0.22": 0.0375}
  modes:
    kind: trajectory
    title: The mode in one run
    job: "0.16"
    filters: [threshold, hybrid_pf]
    variables: [mode]
  states:
    kind: trajectory
    title: Level and temperature in one run, with one standard deviation
    job: "0.16"
    filters: [hybrid_pf]
    variables: [level, temperature]
    band: true
