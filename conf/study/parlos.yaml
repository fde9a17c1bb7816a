# Motor-pump and steam generator: does learning on line remove a wrong model's bias?
paper: >-
  Parlos, Menon and Atiya (2002), An Adaptive State Filtering Algorithm for Systems With Partially
  Known Dynamics.

# The paper gives no rate for learning on line, so several are tried.
jobs:
  pump_low_noise: &pump
    plant: motor_pump
    runs: 100
    filters:
      open_loop:
      ekf:
      ekf_once: {use: ekf, linearise_once: true}
      adaptive_nn:
      online: &online {use: adaptive_nn_online}
      online_fast: &fast {use: adaptive_nn_online, rate: 1.0e-2}
  pump_high_noise: {<<: *pump, settings: {snr: 0.5}}
  hot_winding:
    <<: *pump
    scenario: hot_winding
    filters:
      ekf:
      joint_ekf:
      joint_ekf_wide: {use: joint_ekf, spread: 0.3} # a prior as wide as the fault
      adaptive_nn:
      online: *online
      online_fast: *fast

  ramp_low_noise: &steam
    plant: steam_generator
    runs: 64
    settings: &ramp_low {test: ramp, snr: 3, substeps: 1}
    filters:
      open_loop:
      ekf:
      ekf_once: {use: ekf, linearise_once: true}
      adaptive_nn: &sizes {state_hidden: 5, output_hidden: 4, update_hidden: 4}
      online_slow: {<<: *sizes, use: adaptive_nn_online, rate: 1.0e-4}
      online: {<<: *sizes, use: adaptive_nn_online}
  ramp_high_noise: {<<: *steam, settings: &ramp_high {test: ramp, snr: 0.5, substeps: 1}}
  step_low_noise: {<<: *steam, settings: &step_low {test: step, snr: 3, substeps: 1}}
  step_high_noise: {<<: *steam, settings: &step_high {test: step, snr: 0.5, substeps: 1}}

  # The same data, with the steady void read off a table at the lagged steam flow.
  ramp_low_noise_table: &table
    <<: *steam
    scenario: {model: {static: true}}
    filters: {look_up: {use: open_loop}}
  ramp_high_noise_table: {<<: *table, settings: *ramp_high}
  step_low_noise_table: {<<: *table, settings: *step_low}
  step_high_noise_table: {<<: *table, settings: *step_high}

  # The EKF's worst chance: much noise, a coarse schedule, a bad Q, and only the last 200 rows.
  worst_case:
    <<: *steam
    settings: {snr: 0.5, grid: [0.05, 0.15, 0.3, 0.5, 1], burn_in: 1800, substeps: 1}
    filters:
      ekf_no_q: {use: ekf, q_scale: 0}
      ekf_large_q: {use: ekf, q_scale: 100}
      ekf_once: {use: ekf, linearise_once: true}

claims:
  # Table 1
  - claim: "{job}: eps_act of {filter} for the {state}, in %"
    ours: "{job}/{filter}/eps_act/{state}"
    rule: calibrated
    across: &pump_jobs {job: [pump_low_noise, pump_high_noise]}
    each:
      - {filter: ekf, state: resistance, paper: [1.45, 4.20]}
      - {filter: ekf, state: flux, paper: [2.40, 2.50]}
      - {filter: adaptive_nn, state: resistance, paper: [1.50, 4.30]}
      - {filter: adaptive_nn, state: flux, paper: [2.30, 2.60]}
  - claim: "{job}: {metric} of {filter} for the {state}, in %"
    ours: "{job}/{filter}/{metric}/{state}"
    rule: not_comparable
    across: *pump_jobs
    each:
      - {filter: ekf, metric: nmse, state: resistance, paper: [0.11, 0.25]}
      - {filter: ekf, metric: nmse, state: flux, paper: [0.12, 0.20]}
      - {filter: adaptive_nn, metric: nmse, state: resistance, paper: [0.12, 0.22]}
      - {filter: adaptive_nn, metric: nmse, state: flux, paper: [0.10, 0.18]}
      - {filter: online, metric: nmse, state: resistance, paper: [0.01, 0.02]}
      - {filter: online, metric: nmse, state: flux, paper: [0.01, 0.02]}
      - {filter: ekf, metric: eps_mod, state: resistance, paper: [0.02, 0.03]}
      - {filter: ekf, metric: eps_mod, state: flux, paper: [0.03, 0.04]}
      - {filter: adaptive_nn, metric: eps_mod, state: resistance, paper: [0.01, 0.02]}
      - {filter: adaptive_nn, metric: eps_mod, state: flux, paper: [0.02, 0.04]}
      - {filter: online, metric: eps_mod, state: resistance, paper: [0.06, 0.08]}
      - {filter: online, metric: eps_mod, state: flux, paper: [0.08, 0.10]}
  - claim: "{job}: {filter} removes the bias in the {state}, leaving this eps_act in %"
    ours: "{job}/{filter}/eps_act/{state}"
    absolute: true
    rule: at_most
    across: *pump_jobs
    each:
      - {filter: online, state: resistance, paper: &resistance [0.08, 0.09]}
      - {filter: online_fast, state: resistance, paper: *resistance}
      - {filter: online, state: flux, paper: &flux [0.07, 0.06]}
      - {filter: online_fast, state: flux, paper: *flux}
  - claim: "{job}: without learning on line, the filter's NMSE of the {state} is this times the EKF's"
    ours: "{job}/adaptive_nn/nmse/{state}"
    over: "{job}/ekf/nmse/{state}"
    rule: near
    across: *pump_jobs
    each:
      - {state: resistance, paper: [1.09, 0.88]}
      - {state: flux, paper: [0.83, 0.90]}
  - claim: "Where the outputs identify the mismatch, {filter} leaves this share of the bias"
    ours: "hot_winding/{filter}/eps_act/resistance"
    over: hot_winding/adaptive_nn/eps_act/resistance
    absolute: true
    paper: 0.053
    rule: at_most
    across: {filter: [online, online_fast]}
  - claim: "Where the outputs identify the mismatch, {filter} leaves this share of the EKF's bias"
    ours: "hot_winding/{filter}/eps_act/resistance"
    across: {filter: [joint_ekf, joint_ekf_wide]}
    over: hot_winding/ekf/eps_act/resistance
    absolute: true
    paper: 0.053
    rule: not_comparable

  # Table 2
  - claim: "{job}: {metric} of {filter} for the void, in %"
    ours: "{job}/{filter}/{metric}/void"
    rule: not_comparable
    across: &steam_jobs {job: [ramp_low_noise, step_low_noise, ramp_high_noise, step_high_noise]}
    each:
      - {filter: adaptive_nn, metric: nmse, paper: [0.56, 0.05, 4.50, 0.11]}
      - {filter: adaptive_nn, metric: eps_act, paper: [0.38, 0.18, -2.60, 0.26]}
      - {filter: online, metric: nmse, paper: [0.08, 0.01, 1.10, 0.01]}
      - {filter: online, metric: eps_act, paper: [0.09, 0.02, 0.65, 0.05]}
  - claim: "{job}: eps_mod of {filter} for the void, in % and to first order"
    ours: "{job}/{filter}/eps_act/void"
    minus: "{job}/open_loop/eps_act/void"
    rule: not_comparable
    across: *steam_jobs
    each:
      - {filter: adaptive_nn, paper: [0.34, 0.12, -2.48, 0.24]}
      - {filter: online, paper: [0.07, 0.01, 0.52, 0.04]}
  - claim: "{job}: {filter} cuts the void's NMSE by this factor"
    ours: "{job}/adaptive_nn/nmse/void"
    over: "{job}/{filter}/nmse/void"
    paper: [7.0, 5.0, 4.1, 11.0]
    rule: at_least
    across: *steam_jobs
    each: [{filter: online_slow}, {filter: online}]
  - claim: "{job}: with learning on line, the void's eps_act is under 1%"
    ours: "{job}/online/eps_act/void"
    absolute: true
    paper: 1.0
    rule: at_most
    across: *steam_jobs
  - claim: "{job}: the EKF's NMSE of the void is above the on-line filter's"
    ours: "{job}/ekf/nmse/void"
    over: "{job}/online/nmse/void"
    paper: 1.0
    rule: at_least
    across: *steam_jobs
  - claim: "{filter} diverges: in some runs the void ends 20% off, which is an NMSE of 4%"
    ours: "worst_case/{filter}/nmse/void"
    statistic: single_run
    paper: 4.0
    rule: at_least
    across: {filter: [ekf_no_q, ekf_large_q, ekf_once]}

figures:
  pump:
    kind: trajectory
    title: One run of the motor-pump at low noise
    job: pump_low_noise
    filters: [adaptive_nn, online, ekf]
    variables: [resistance, flux]
  pump_bias:
    kind: scores
    title: Signed error on the motor-pump in %, with 95% intervals
    metric: eps_act
    variables: [resistance, flux]
    names: [pump_low_noise, pump_high_noise, hot_winding]
    log: false
  hot_winding:
    kind: trajectory
    title: One run with a mismatch that the outputs identify
    job: hot_winding
    filters: [adaptive_nn, online, ekf, joint_ekf, joint_ekf_wide]
    variables: [resistance, flux]
  ramp:
    kind: trajectory
    title: One run of the steam generator's ramp at high noise
    job: ramp_high_noise
    filters: [online, adaptive_nn, ekf_once, ekf]
    variables: [void]
  void:
    kind: scores
    title: NMSE of the void in %, with 95% intervals
    metric: nmse
    variables: [void]
    names:
      - ramp_low_noise
      - ramp_low_noise_table
      - ramp_high_noise
      - ramp_high_noise_table
      - step_low_noise
      - step_low_noise_table
      - step_high_noise
      - step_high_noise_table
