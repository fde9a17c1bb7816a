# Three tanks: does a NARX corrector beat the Kalman filter that taught it?
paper: >-
  Vellayikot and Vaidyan (2015), ANN Approach for State Estimation of Hybrid Systems and Its
  Experimental Validation.

# The paper gives no Q. That of the slow filters, (7e-6 m)², was fitted to its tables of the EKF.
# It also says that Q was tuned for the least error, and on our plant `ekf`, with the true Q, is so.
# Each of the two teaches a network of the paper's form.
jobs:
  nominal: &job
    plant: three_tank
    runs: 64
    filters:
      <<: &of_the_tables
        slow_ekf: {use: ekf, q_scale: &slow 5.444e-4}
        slow_ukf: {use: ukf, q_scale: *slow}
        narx: {form: paper, restarts: 4} # this form often runs away, so it gets the best of several
      slow_narx:
        use: narx
        form: paper
        restarts: 4
        teacher: {_target_: filterbench.filters.EKF, q_scale: *slow}
      ekf:
      joint_ekf:
      open_loop:
  valve_mismatch: {<<: *job, scenario: valve_mismatch}
  area_mismatch: {<<: *job, scenario: area_mismatch}
  both_mismatch: {<<: *job, scenario: both_mismatch}
  area_mismatch_low: {<<: *job, scenario: area_mismatch_low}
  valve_mismatch_low: {<<: *job, scenario: valve_mismatch_low}
  both_mismatch_low: {<<: *job, scenario: both_mismatch_low}
  initial_mismatch: {<<: *job, scenario: initial_mismatch}
  high_process_noise: &untested {plant: three_tank, scenario: high_process_noise, filters: *of_the_tables}
  # The paper's "input noise factor" has no unit. We read it as a deviation in litres a second.
  input_noise_0.0001: {<<: *untested, scenario: {truth: {input_noise: 1.0e-14}}}
  input_noise_0.003: {<<: *untested, scenario: {truth: {input_noise: 9.0e-12}}}
  input_noise_0.01: {<<: *untested, scenario: {truth: {input_noise: 1.0e-10}}}
  other_inputs: {<<: *job, scenario: other_inputs}
  clogging: {<<: *job, scenario: clogging}
  leak: {<<: *job, scenario: leak}

claims:
  - &gain
    claim: With a wrong model the network cuts the slow EKF's error by this factor, if a tuned EKF taught it
    case: "{job}, {level}"
    ours: "{job}/slow_ekf/ise/{level}"
    over: "{job}/narx/ise/{level}"
    rule: near_or_above
    caveat: &noise the noise and the faults' sizes are ours
    across: &outer {level: [h1, h2]}
    each:
      - {place: Table 3, job: valve_mismatch, derived: [0.9079 / 0.0964, 1.0908 / 0.0898]}
      - {place: Table 3, job: valve_mismatch_low, derived: [0.9246 / 0.0954, 1.0577 / 0.1045]}
      - {place: Table 3, job: both_mismatch, derived: [0.7945 / 0.1083, 0.8994 / 0.0866]}
      - {place: Table 3, job: both_mismatch_low, derived: [0.7267 / 0.0894, 0.8531 / 0.1096]}
      - {place: Table 3, job: area_mismatch, derived: [0.1454 / 0.0696, 0.1244 / 0.0581]}
      - {place: Table 3, job: area_mismatch_low, derived: [0.2521 / 0.069, 0.2454 / 0.0561]}
      - {place: Table 8, job: clogging, derived: [0.8405 / 0.0752, 0.7793 / 0.0732]}
      - {place: Table 8, job: leak, derived: [0.7645 / 0.0951, 0.5161 / 0.1472]}
  - <<: *gain
    claim: The same factor, if the slow EKF itself taught it
    over: "{job}/slow_narx/ise/{level}"
  - <<: *gain
    claim: The same factor for the tuned EKF, with no network
    over: "{job}/ekf/ise/{level}"
    rule: not_comparable
    reason: the paper has no such experiment
  - claim: With the right model the network's error is this many times the slow EKF's, if {teacher} taught it
    case: "{level}"
    ours: nominal/{filter}/ise/{level}
    over: nominal/slow_ekf/ise/{level}
    threshold: 1
    place: Section 4.1
    rule: at_least
    caveat: *noise
    across: *outer
    each: [{teacher: a tuned EKF, filter: narx}, {teacher: the slow EKF itself, filter: slow_narx}]
  - claim: The network's error in the outer tanks, if a tuned EKF taught it
    case: "{job}, {level}"
    ours: "{job}/narx/ise/{level}"
    rule: near_or_below
    caveat: *noise
    across: *outer
    each:
      - {place: Table 2, job: nominal, paper: [0.0634, 0.0542]}
      - {place: Table 3, job: valve_mismatch, paper: [0.0964, 0.0898]}
      - {place: Table 3, job: valve_mismatch_low, paper: [0.0954, 0.1045]}
      - {place: Table 3, job: both_mismatch, paper: [0.1083, 0.0866]}
      - {place: Table 3, job: both_mismatch_low, paper: [0.0894, 0.1096]}
      - {place: Table 3, job: area_mismatch, paper: [0.0696, 0.0581]}
      - {place: Table 3, job: area_mismatch_low, paper: [0.069, 0.0561]}
      - {place: Table 8, job: clogging, paper: [0.0752, 0.0732]}
      - {place: Table 8, job: leak, paper: [0.0951, 0.1472]}
      - {place: Table 7, job: other_inputs, paper: [0.0249, 0.0252]}
  - claim: The network's error in the measured tank, if a tuned EKF taught it
    case: "{job}"
    ours: "{job}/narx/ise/h3"
    rule: not_comparable
    reason: it follows the sensor's noise, which we chose from these figures
    each:
      - {place: Table 2, job: nominal, paper: 0.007}
      - {place: Table 3, job: valve_mismatch, paper: 0.0071}
      - {place: Table 3, job: valve_mismatch_low, paper: 0.0071}
      - {place: Table 3, job: both_mismatch, paper: 0.0071}
      - {place: Table 3, job: both_mismatch_low, paper: 0.0071}
      - {place: Table 3, job: area_mismatch, paper: 0.0071}
      - {place: Table 3, job: area_mismatch_low, paper: 0.007}
      - {place: Table 8, job: clogging, paper: 0.0131}
      - {place: Table 8, job: leak, paper: 0.0126}
      - {place: Table 7, job: other_inputs, paper: 0.0042}
  - claim: The slow EKF's and UKF's errors in Tables 2, 3 and 8
    case: "{job}, {filter}, {level}"
    ours: "{job}/{filter}/ise/{level}"
    rule: near
    calibration: true
    across: &levels {level: [h1, h2, h3]}
    each:
      - {place: Table 2, job: nominal, filter: slow_ekf, paper: [0.0597, 0.048, 0.0336]}
      - {place: Table 2, job: nominal, filter: slow_ukf, paper: [0.0599, 0.0482, 0.0337]}
      - {place: Table 3, job: valve_mismatch, filter: slow_ekf, paper: [0.9079, 1.0908, 0.8325]}
      - {place: Table 3, job: valve_mismatch, filter: slow_ukf, paper: [0.9185, 1.0931, 0.8336]}
      - {place: Table 3, job: valve_mismatch_low, filter: slow_ekf, paper: [0.9246, 1.0577, 0.8327]}
      - {place: Table 3, job: valve_mismatch_low, filter: slow_ukf, paper: [0.9341, 1.0669, 0.8328]}
      - {place: Table 3, job: both_mismatch, filter: slow_ekf, paper: [0.7945, 0.8994, 0.6773]}
      - {place: Table 3, job: both_mismatch, filter: slow_ukf, paper: [0.7983, 0.9022, 0.6798]}
      - {place: Table 3, job: both_mismatch_low, filter: slow_ekf, paper: [0.7267, 0.8531, 0.6458]}
      - {place: Table 3, job: both_mismatch_low, filter: slow_ukf, paper: [0.7387, 0.8552, 0.642]}
      - {place: Table 3, job: area_mismatch, filter: slow_ekf, paper: [0.1454, 0.1244, 0.1106]}
      - {place: Table 3, job: area_mismatch, filter: slow_ukf, paper: [0.1479, 0.128, 0.1117]}
      - {place: Table 3, job: area_mismatch_low, filter: slow_ekf, paper: [0.2521, 0.2454, 0.2303]}
      - {place: Table 3, job: area_mismatch_low, filter: slow_ukf, paper: [0.2634, 0.2533, 0.2314]}
      - {place: Table 8, job: clogging, filter: slow_ekf, paper: [0.8405, 0.7793, 0.9545]}
      - {place: Table 8, job: clogging, filter: slow_ukf, paper: [0.8423, 0.7806, 0.9571]}
      - {place: Table 8, job: leak, filter: slow_ekf, paper: [0.7645, 0.5161, 0.5407]}
      - {place: Table 8, job: leak, filter: slow_ukf, paper: [0.7659, 0.5171, 0.5422]}
  - claim: The errors in Tables 4 to 6, and the Kalman filters' in Table 7
    case: "{job}, {filter}, {level}"
    ours: "{job}/{filter}/ise/{level}"
    rule: not_comparable
    reason: they rest on a P0, noise levels and a unit that the paper does not give
    across: *levels
    each:
      - {place: Table 4, job: initial_mismatch, filter: slow_ekf, paper: [0.0575, 0.0563, 0.007]}
      - {place: Table 4, job: initial_mismatch, filter: slow_ukf, paper: [0.1858, 0.1941, 0.0354]}
      - {place: Table 4, job: initial_mismatch, filter: narx, paper: [0.1035, 0.1601, 0.0016]}
      - {place: Table 5, job: high_process_noise, filter: slow_ekf, paper: [0.9684, 0.9724, 0.9628]}
      - {place: Table 5, job: high_process_noise, filter: slow_ukf, paper: [0.9684, 0.9718, 0.9615]}
      - {place: Table 5, job: high_process_noise, filter: narx, paper: [1.0694, 1.0447, 0.2616]}
      - {place: Table 6, job: input_noise_0.0001, filter: slow_ekf, paper: [0.0601, 0.0481, 0.0336]}
      - {place: Table 6, job: input_noise_0.0001, filter: slow_ukf, paper: [0.0603, 0.0482, 0.0337]}
      - {place: Table 6, job: input_noise_0.0001, filter: narx, paper: [0.0635, 0.0536, 0.007]}
      - {place: Table 6, job: input_noise_0.003, filter: slow_ekf, paper: [0.7915, 1.0372, 0.6708]}
      - {place: Table 6, job: input_noise_0.003, filter: slow_ukf, paper: [0.7948, 1.0404, 0.6734]}
      - {place: Table 6, job: input_noise_0.003, filter: narx, paper: [0.1832, 0.1696, 0.0071]}
      - {place: Table 6, job: input_noise_0.01, filter: slow_ekf, paper: [5.2209, 0.6269, 0.7513]}
      - {place: Table 6, job: input_noise_0.01, filter: slow_ukf, paper: [5.2217, 0.6276, 0.7543]}
      - {place: Table 6, job: input_noise_0.01, filter: narx, paper: [2.1571, 0.5078, 0.0071]}
      - {place: Table 7, job: other_inputs, filter: slow_ekf, paper: [0.0225, 0.0229, 0.0234]}
      - {place: Table 7, job: other_inputs, filter: slow_ukf, paper: [0.0228, 0.0232, 0.0234]}
  - claim: Seconds to come within 5 mm of the level from a wrong start
    case: "{filter}, {level}"
    ours: initial_mismatch/{filter}/convergence_time/{level}
    place: Table 4
    rule: not_comparable
    reason: the paper gives neither P0 nor the band
    across: *levels
    each:
      - {filter: slow_ekf, paper: [12, 16, 14]}
      - {filter: slow_ukf, paper: [400, 350, 320]}
      - {filter: narx, paper: [75, 125, 18]}
  - claim: Cost of a step over the EKF's, as the paper's time and as our operations
    case: "{filter}"
    ours: nominal/{filter}/operations
    over: nominal/slow_ekf/operations
    place: Table 2
    rule: not_comparable
    reason: the paper timed its own MATLAB code
    each: [{filter: slow_ukf, derived: 0.0917 / 0.0235}, {filter: narx, derived: 0.0641 / 0.0235}]

figures:
  ise:
    kind: scores
    title: Integral square error in m² s, with 95% intervals
    metric: ise
    variables: [h1, h3]
    names:
      - nominal
      - valve_mismatch
      - area_mismatch
      - both_mismatch
      - area_mismatch_low
      - valve_mismatch_low
      - both_mismatch_low
      - initial_mismatch
      - high_process_noise
      - input_noise_0.0001
      - input_noise_0.003
      - input_noise_0.01
      - other_inputs
      - clogging
      - leak
  valve_mismatch:
    kind: trajectory
    title: One run with the model's valves 5% too wide
    job: valve_mismatch
    filters: [slow_ekf, slow_narx, narx, joint_ekf]
    variables: [h1, h3]
