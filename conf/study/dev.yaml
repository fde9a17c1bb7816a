# Two reactors: can a network replace a constrained UKF, and how much faster is it?
paper: >-
  Dev, Bhartiya and Patwardhan, Approximation Of Constrained Sample-based Filters Using Neural
  Networks.

# `literal` is the paper's network, on a small part of its data: `dev_full_size` has them all.
# `default` is our own design for the same task.
jobs:
  cstr:
    plant: cstr
    latency: true
    filters:
      open_loop:
      teacher: {use: cukf}
      literal: {use: nn_cukf, form: paper, epochs: 24}
      default: {use: nn_cukf}
  williams_otto:
    plant: williams_otto
    latency: true
    filters:
      open_loop:
      teacher: {use: icukf}
      literal: {use: nn_icukf, form: paper, epochs: 24}
      default: {use: nn_icukf}

claims:
  - &par
    claim: "A network can be on a par with its teacher: our network's RMSE over the teacher's"
    case: "{job}, {state}"
    ours: "{job}/default/rmse/{state}"
    over: "{job}/teacher/rmse/{state}"
    threshold: 1.05
    place: Section 4.2
    rule: at_most
    caveat: the network is our design, not the paper's
    each:
      - {job: cstr, state: CA}
      - {job: cstr, state: T}
      - {job: williams_otto, state: A}
      - {job: williams_otto, state: G}
  - claim: "{name} is cheaper than its teacher, by this factor in operations"
    case: "{job}"
    ours: "{job}/teacher/operations"
    over: "{job}/{form}/operations"
    threshold: 1
    place: Section 5
    rule: at_least
    caveat: the teachers are our reconstructions
    across: &reactors {job: [cstr, williams_otto]}
    each: [{name: The paper's network, form: literal}, {name: Our network, form: default}]
  - <<: *par
    claim: The RMSE of the paper's network over its teacher's, on {job}
    case: "{state}"
    ours: "{job}/literal/rmse/{state}"
    rule: not_comparable
    reason: &small it was trained on 2,000 samples, and the paper's on 45,000 to a million
  - &distance
    claim: The distance (R-ARMSE) of the paper's network from its teacher, on {job}
    case: "{state}"
    ours: "{job}/literal/r_armse/{state}"
    rule: not_comparable
    reason: *small
    each:
      - {place: Table 2, job: cstr, state: CA, paper: 0.0082}
      - {place: Table 2, job: cstr, state: T, paper: 0.0309}
      - {place: Table 4, job: williams_otto, state: A, paper: 0.0126}
      - {place: Table 4, job: williams_otto, state: G, paper: 0.0063}
  - <<: *distance
    claim: The distance (R-ARMSE) of our network from its teacher, on {job}
    ours: "{job}/default/r_armse/{state}"
    reason: the network is our design, not the paper's
  - claim: Estimates of the paper's network that are out of bounds, in %
    case: "{job}"
    ours: "{job}/literal/violations"
    scale: 100
    paper: [0.0347, 0.004]
    place: Section 4.2
    rule: not_comparable
    reason: *small
    across: *reactors
  - claim: The speed-up of one step of one run, with {name}
    case: "{job}"
    ours: "{job}/teacher/latency_us"
    over: "{job}/{form}/latency_us"
    paper: [8.9, 3.3]
    place: [Section 4.1, Section 4.2]
    rule: not_comparable
    reason: the paper timed its own MATLAB code
    across: *reactors
    each: [{name: the paper's network, form: literal}, {name: our network, form: default}]

figures:
  cstr:
    kind: trajectory
    title: The CSTR, one run
    job: cstr
    filters: [teacher, literal, default]
    variables: [CA, T]
    rows: 150
  williams_otto:
    kind: trajectory
    title: The Williams-Otto reactor, one run
    job: williams_otto
    filters: [teacher, literal, default]
    variables: [A, G]
