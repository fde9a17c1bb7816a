# Three tanks: does a NARX corrector beat the Kalman filter that taught it?
paper: >-
  Vellayikot and Vaidyan (2015), ANN Approach for State Estimation of Hybrid Systems and Its
  Experimental Validation.

# The paper tuned Q but gives no value. The slow filters' Q, (7e-6 m)², was fitted to its tables.
jobs:
  nominal: &job
    plant: three_tank
    compile: true
    filters:
      slow_ekf: {use: ekf, q_scale: &slow 5.444e-4}
      slow_ukf: {use: ukf, q_scale: *slow}
      paper_narx:
        use: narx
        form: paper
        restarts: 6 # this form often runs away in closed loop, so it gets the best of several
        teacher: {_target_: filterbench.filters.EKF, q_scale: *slow}
      ekf:
      narx:
      joint_ekf:
      open_loop:
  valve_mismatch: {<<: *job, scenario: valve_mismatch}
  area_mismatch: {<<: *job, scenario: area_mismatch}
  both_mismatch: {<<: *job, scenario: both_mismatch}
  area_mismatch_low: {<<: *job, scenario: area_mismatch_low}
  valve_mismatch_low: {<<: *job, scenario: valve_mismatch_low}
  both_mismatch_low: {<<: *job, scenario: both_mismatch_low}
  initial_mismatch: {<<: *job, scenario: initial_mismatch}
  high_process_noise: {<<: *job, scenario: high_process_noise}
  # The paper's "input noise factor" has no unit. We read it as a deviation in litres a second.
  input_noise_0.0001: {<<: *job, scenario: {truth: {input_noise: 1.0e-14}}}
  input_noise_0.003: {<<: *job, scenario: {truth: {input_noise: 9.0e-12}}}
  input_noise_0.01: {<<: *job, scenario: {truth: {input_noise: 1.0e-10}}}
  other_inputs: {<<: *job, scenario: other_inputs}
  clogging: {<<: *job, scenario: clogging}
  leak: {<<: *job, scenario: leak}

claims:
  - claim: "Under {job}, the NARX cuts its teacher's ISE of h1 by this factor"
    ours: "{job}/slow_ekf/ise/h1"
    over: "{job}/paper_narx/ise/h1"
    rule: at_least
    each: &gains
      - {job: valve_mismatch, paper: 9.4}
      - {job: valve_mismatch_low, paper: 9.7}
      - {job: both_mismatch, paper: 7.3}
      - {job: clogging, paper: 11.2}
      - {job: leak, paper: 8.0}
  - claim: "Under {job}, the default NARX cuts a well-tuned teacher's ISE of h1 by this factor"
    ours: "{job}/ekf/ise/h1"
    over: "{job}/narx/ise/h1"
    rule: at_least
    each: *gains
  - claim: "Under {job}, retuning Q alone cuts the EKF's ISE of h1 by as much as the paper's NARX"
    ours: "{job}/slow_ekf/ise/h1"
    over: "{job}/ekf/ise/h1"
    rule: not_comparable
    each: *gains
  - claim: "Table 2: time for a step, {filter} over the EKF"
    ours: "nominal/{filter}/ns_per_step"
    over: nominal/slow_ekf/ns_per_step
    rule: not_comparable
    each: [{filter: slow_ukf, paper: 3.9}, {filter: paper_narx, paper: 2.7}]
  - claim: "Table 4: seconds for {filter} to come within 5 mm of {level} (the paper gives no band)"
    ours: "initial_mismatch/{filter}/convergence_time/{level}"
    rule: not_comparable
    across: {level: [h1, h2, h3]}
    each:
      - {filter: slow_ekf, paper: [12, 16, 14]}
      - {filter: slow_ukf, paper: [400, 350, 320]}
      - {filter: paper_narx, paper: [75, 125, 18]}
  - claim: "{table}, {job}: ISE of {level}, {filter}"
    ours: "{job}/{filter}/ise/{level}"
    across: {level: [h1, h2, h3]}
    each:
      - {table: Table 2, job: nominal, filter: slow_ekf, paper: [0.0597, 0.048, 0.0336], rule: calibrated}
      - {table: Table 2, job: nominal, filter: slow_ukf, paper: [0.0599, 0.0482, 0.0337], rule: calibrated}
      - {table: Table 2, job: nominal, filter: paper_narx, paper: [0.0634, 0.0542, 0.007], rule: near}
      - {table: Table 3, job: valve_mismatch, filter: slow_ekf, paper: [0.9079, 1.0908, 0.8325], rule: calibrated}
      - {table: Table 3, job: valve_mismatch, filter: slow_ukf, paper: [0.9185, 1.0931, 0.8336], rule: calibrated}
      - {table: Table 3, job: valve_mismatch, filter: paper_narx, paper: [0.0964, 0.0898, 0.0071], rule: near}
      - {table: Table 3, job: area_mismatch, filter: slow_ekf, paper: [0.1454, 0.1244, 0.1106], rule: calibrated}
      - {table: Table 3, job: area_mismatch, filter: slow_ukf, paper: [0.1479, 0.128, 0.1117], rule: calibrated}
      - {table: Table 3, job: area_mismatch, filter: paper_narx, paper: [0.0696, 0.0581, 0.0071], rule: near}
      - {table: Table 3, job: both_mismatch, filter: slow_ekf, paper: [0.7945, 0.8994, 0.6773], rule: calibrated}
      - {table: Table 3, job: both_mismatch, filter: slow_ukf, paper: [0.7983, 0.9022, 0.6798], rule: calibrated}
      - {table: Table 3, job: both_mismatch, filter: paper_narx, paper: [0.1083, 0.0866, 0.0071], rule: near}
      - {table: Table 3, job: area_mismatch_low, filter: slow_ekf, paper: [0.2521, 0.2454, 0.2303], rule: calibrated}
      - {table: Table 3, job: area_mismatch_low, filter: slow_ukf, paper: [0.2634, 0.2533, 0.2314], rule: calibrated}
      - {table: Table 3, job: area_mismatch_low, filter: paper_narx, paper: [0.069, 0.0561, 0.007], rule: near}
      - {table: Table 3, job: valve_mismatch_low, filter: slow_ekf, paper: [0.9246, 1.0577, 0.8327], rule: calibrated}
      - {table: Table 3, job: valve_mismatch_low, filter: slow_ukf, paper: [0.9341, 1.0669, 0.8328], rule: calibrated}
      - {table: Table 3, job: valve_mismatch_low, filter: paper_narx, paper: [0.0954, 0.1045, 0.0071], rule: near}
      - {table: Table 3, job: both_mismatch_low, filter: slow_ekf, paper: [0.7267, 0.8531, 0.6458], rule: calibrated}
      - {table: Table 3, job: both_mismatch_low, filter: slow_ukf, paper: [0.7387, 0.8552, 0.642], rule: calibrated}
      - {table: Table 3, job: both_mismatch_low, filter: paper_narx, paper: [0.0894, 0.1096, 0.0071], rule: near}
      - {table: Table 4, job: initial_mismatch, filter: slow_ekf, paper: [0.0575, 0.0563, 0.007], rule: not_comparable}
      - {table: Table 4, job: initial_mismatch, filter: slow_ukf, paper: [0.1858, 0.1941, 0.0354], rule: not_comparable}
      - {table: Table 4, job: initial_mismatch, filter: paper_narx, paper: [0.1035, 0.1601, 0.0016], rule: not_comparable}
      - {table: Table 5, job: high_process_noise, filter: slow_ekf, paper: [0.9684, 0.9724, 0.9628], rule: not_comparable}
      - {table: Table 5, job: high_process_noise, filter: slow_ukf, paper: [0.9684, 0.9718, 0.9615], rule: not_comparable}
      - {table: Table 5, job: high_process_noise, filter: paper_narx, paper: [1.0694, 1.0447, 0.2616], rule: not_comparable}
      - {table: Table 6, job: input_noise_0.0001, filter: slow_ekf, paper: [0.0601, 0.0481, 0.0336], rule: not_comparable}
      - {table: Table 6, job: input_noise_0.0001, filter: slow_ukf, paper: [0.0603, 0.0482, 0.0337], rule: not_comparable}
      - {table: Table 6, job: input_noise_0.0001, filter: paper_narx, paper: [0.0635, 0.0536, 0.007], rule: not_comparable}
      - {table: Table 6, job: input_noise_0.003, filter: slow_ekf, paper: [0.7915, 1.0372, 0.6708], rule: not_comparable}
      - {table: Table 6, job: input_noise_0.003, filter: slow_ukf, paper: [0.7948, 1.0404, 0.6734], rule: not_comparable}
      - {table: Table 6, job: input_noise_0.003, filter: paper_narx, paper: [0.1832, 0.1696, 0.0071], rule: not_comparable}
      - {table: Table 6, job: input_noise_0.01, filter: slow_ekf, paper: [5.2209, 0.6269, 0.7513], rule: not_comparable}
      - {table: Table 6, job: input_noise_0.01, filter: slow_ukf, paper: [5.2217, 0.6276, 0.7543], rule: not_comparable}
      - {table: Table 6, job: input_noise_0.01, filter: paper_narx, paper: [2.1571, 0.5078, 0.0071], rule: not_comparable}
      - {table: Table 7, job: other_inputs, filter: slow_ekf, paper: [0.0225, 0.0229, 0.0234], rule: near}
      - {table: Table 7, job: other_inputs, filter: slow_ukf, paper: [0.0228, 0.0232, 0.0234], rule: near}
      - {table: Table 7, job: other_inputs, filter: paper_narx, paper: [0.0249, 0.0252, 0.0042], rule: near}
      - {table: Table 8, job: clogging, filter: slow_ekf, paper: [0.8405, 0.7793, 0.9545], rule: calibrated}
      - {table: Table 8, job: clogging, filter: slow_ukf, paper: [0.8423, 0.7806, 0.9571], rule: calibrated}
      - {table: Table 8, job: clogging, filter: paper_narx, paper: [0.0752, 0.0732, 0.0131], rule: near}
      - {table: Table 8, job: leak, filter: slow_ekf, paper: [0.7645, 0.5161, 0.5407], rule: calibrated}
      - {table: Table 8, job: leak, filter: slow_ukf, paper: [0.7659, 0.5171, 0.5422], rule: calibrated}
      - {table: Table 8, job: leak, filter: paper_narx, paper: [0.0951, 0.1472, 0.0126], rule: near}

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
    filters: [slow_ekf, paper_narx, ekf, joint_ekf]
    variables: [h1, h3]
