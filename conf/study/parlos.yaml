# Motor-pump and steam generator: does learning on line remove a wrong model's bias?
paper: >-
  Parlos, Menon and Atiya (2002), An Adaptive State Filtering Algorithm for Systems With Partially
  Known Dynamics.

# The paper gives no rate for learning on line, so several are tried. The `fixed` filters keep their
# output network as it was trained, so that it cannot absorb an error that belongs to the state.
jobs:
  pump_low_noise: &pump
    plant: motor_pump
    runs: 64
    filters:
      open_loop:
      ekf:
      adaptive_nn:
      online: &online {use: adaptive_nn_online}
      online_0.01: &faster {use: adaptive_nn_online, rate: 0.01}
  pump_high_noise: {<<: *pump, settings: {snr: 0.5}}
  hot_winding: &hot
    <<: *pump
    scenario: hot_winding
    filters:
      ekf:
      joint_ekf: {spread: 0.3} # a prior as wide as the fault
      adaptive_nn:
      online: *online
      online_0.01: *faster
      online_0.03: {use: adaptive_nn_online, rate: 0.03}
      fixed_0.03: {use: adaptive_nn_online, rate: 0.03, output_rate: 0}
      fixed_0.06: &fastest {use: adaptive_nn_online, rate: 0.06, output_rate: 0}
  # Ten times the paper's record, with a load that goes on moving.
  hot_winding_long: &long
    plant: motor_pump
    runs: 32
    steps: 19999
    scenario:
      use: hot_winding
      truth: &moving
        excitation: {_target_: filterbench.plants.Sine, offset: [0.9], amplitude: [0.25], period: [12.5]}
    filters: {adaptive_nn: , fixed_0.06: *fastest}
  right_model_long: {<<: *long, scenario: {use: hot_winding, truth: {<<: *moving, R0: 0.98}}}

  # As in the paper, the same networks meet the ramp and the step.
  ramp_low_noise: &steam
    plant: steam_generator
    runs: 32
    settings: {snr: 3, substeps: 1}
    filters:
      open_loop:
      ekf:
      adaptive_nn: &sizes {state_hidden: 5, output_hidden: 4, update_hidden: 4}
      online_0.0001: {<<: *sizes, use: adaptive_nn_online, rate: 1.0e-4}
      online: {<<: *sizes, use: adaptive_nn_online}
  ramp_high_noise: &noisy {<<: *steam, settings: {snr: 0.5, substeps: 1}}
  step_low_noise: {<<: *steam, scenario: power_step}
  step_high_noise: {<<: *noisy, scenario: power_step}

  # The EKF's worst chance: much noise, a coarse schedule, a bad Q, and only the last 200 rows.
  worst_case:
    <<: *steam
    settings: {snr: 0.5, grid: [0.05, 0.15, 0.3, 0.5, 1], burn_in: 1800, substeps: 1}
    filters:
      ekf_no_q: {use: ekf, q_scale: 0}
      ekf_large_q: {use: ekf, q_scale: 100}
      ekf_once: {use: ekf, linearise_once: true}

claims:
  - claim: "On the pump, the off-line filter is about as good as the EKF: its NMSE over the EKF's"
    case: "{job}, {state}"
    ours: "{job}/adaptive_nn/nmse/{state}"
    over: "{job}/ekf/nmse/{state}"
    threshold: 1
    place: Section 4.4
    rule: near_or_below
    caveat: &constants the pump's constants are ours
    across: &pump_jobs {job: [pump_low_noise, pump_high_noise]}
    each: [{state: resistance}, {state: flux}]
  - claim: The same ratio, against the paper's own
    case: "{job}, {state}"
    ours: "{job}/adaptive_nn/nmse/{state}"
    over: "{job}/ekf/nmse/{state}"
    place: Table 1
    rule: near_or_below
    caveat: *constants
    across: *pump_jobs
    each:
      - {state: resistance, derived: [0.12 / 0.11, 0.22 / 0.25]}
      - {state: flux, derived: [0.10 / 0.12, 0.18 / 0.20]}
  - &share
    claim: On the pump with a hot winding, learning on line leaves this share of the resistance's bias
    case: "{filter}"
    ours: hot_winding/{filter}/eps_act/resistance
    over: hot_winding/adaptive_nn/eps_act/resistance
    absolute: true
    threshold: 0.5
    place: Section 4.4
    rule: at_most
    caveat: the pump's constants, this fault and the rates are ours
    across: {filter: [online, online_0.01, online_0.03, fixed_0.03, fixed_0.06]}
  - <<: *share
    claim: The same share over ten times the paper's record, at the highest rate
    ours: hot_winding_long/{filter}/eps_act/resistance
    over: hot_winding_long/adaptive_nn/eps_act/resistance
    across: {filter: [fixed_0.06]}
  - claim: The bias in % that this rate creates on the pump when the model is right
    ours: right_model_long/fixed_0.06/eps_act/resistance
    minus: right_model_long/adaptive_nn/eps_act/resistance
    threshold: 0
    place: Section 4.4
    rule: not_comparable
    reason: &no_such the paper has no such experiment
  - claim: The share of the EKF's bias that joint estimation leaves with the hot winding
    ours: hot_winding/joint_ekf/eps_act/resistance
    over: hot_winding/ekf/eps_act/resistance
    absolute: true
    threshold: 0.5
    place: Section 4.4
    rule: not_comparable
    reason: *no_such
  - claim: The bias in % of the EKF and the off-line filter on the pump
    case: "{job}, {filter}, {state}"
    ours: "{job}/{filter}/eps_act/{state}"
    place: Table 1
    rule: near
    calibration: true
    across: *pump_jobs
    each:
      - {filter: ekf, state: resistance, paper: [1.45, 4.20]}
      - {filter: ekf, state: flux, paper: [2.40, 2.50]}
      - {filter: adaptive_nn, state: resistance, paper: [1.50, 4.30]}
      - {filter: adaptive_nn, state: flux, paper: [2.30, 2.60]}
  - claim: The bias in % that is left on the pump after learning on line
    case: "{job}, {filter}, {state}"
    ours: "{job}/{filter}/eps_act/{state}"
    place: Table 1
    rule: not_comparable
    reason: the outputs cannot identify the mismatch that we chose, and may identify the paper's
    across: *pump_jobs
    each:
      - {filter: online, state: resistance, paper: &resistance [0.08, 0.09]}
      - {filter: online_0.01, state: resistance, paper: *resistance}
      - {filter: online, state: flux, paper: &flux [0.07, 0.06]}
      - {filter: online_0.01, state: flux, paper: *flux}
  - claim: The other errors on the pump, in %
    case: "{job}, {filter}, {metric} of the {state}"
    ours: "{job}/{filter}/{metric}/{state}"
    place: Table 1
    rule: not_comparable
    reason: *constants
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

  - claim: On the steam generator, learning on line cuts the void's NMSE by this factor
    case: "{job}, {filter}"
    ours: "{job}/adaptive_nn/nmse/void"
    over: "{job}/{filter}/nmse/void"
    derived: [0.56 / 0.08, 0.05 / 0.01, 4.50 / 1.10, 0.11 / 0.01]
    place: Table 2
    rule: not_comparable
    reason: &stand_in the steam generator is our stand-in for a simulator that is not public
    across: &steam_jobs {job: [ramp_low_noise, step_low_noise, ramp_high_noise, step_high_noise]}
    each: [{filter: online_0.0001}, {filter: online}]
  - claim: On the steam generator, the EKF's NMSE is this many times the on-line filter's
    case: "{job}"
    ours: "{job}/ekf/nmse/void"
    over: "{job}/online/nmse/void"
    threshold: 1
    place: Section 5.4
    rule: not_comparable
    reason: *stand_in
    across: *steam_jobs
  - claim: "The EKF diverges on the steam generator: its NMSE in % over the last 200 rows"
    case: "{filter}"
    ours: worst_case/{filter}/nmse/void
    threshold: 4 # an error of 20%
    place: Section 5.3
    rule: not_comparable
    reason: *stand_in
    across: {filter: [ekf_no_q, ekf_large_q, ekf_once]}
  - claim: The void's {metric} on the steam generator, in %
    case: "{job}, {filter}"
    ours: "{job}/{filter}/{metric}/void"
    place: Table 2
    rule: not_comparable
    reason: *stand_in
    across: *steam_jobs
    each:
      - {filter: adaptive_nn, metric: nmse, paper: [0.56, 0.05, 4.50, 0.11]}
      - {filter: adaptive_nn, metric: eps_act, paper: [0.38, 0.18, -2.60, 0.26]}
      - {filter: online, metric: nmse, paper: [0.08, 0.01, 1.10, 0.01]}
      - {filter: online, metric: eps_act, paper: [0.09, 0.02, 0.65, 0.05]}
  - claim: The void's eps_mod on the steam generator, in % and to first order
    case: "{job}, {filter}"
    ours: "{job}/{filter}/eps_act/void"
    minus: "{job}/open_loop/eps_act/void"
    place: Table 2
    rule: not_comparable
    reason: *stand_in
    across: *steam_jobs
    each:
      - {filter: adaptive_nn, paper: [0.34, 0.12, -2.48, 0.24]}
      - {filter: online, paper: [0.07, 0.01, 0.52, 0.04]}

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
    filters: [fixed_0.06, online, ekf, joint_ekf]
    variables: [resistance, flux]
  ramp:
    kind: trajectory
    title: One run of the steam generator's ramp at high noise
    job: ramp_high_noise
    filters: [online, adaptive_nn, ekf]
    variables: [void]
  void:
    kind: scores
    title: NMSE of the void in %, with 95% intervals
    metric: nmse
    variables: [void]
    names: [ramp_low_noise, ramp_high_noise, step_low_noise, step_high_noise]
