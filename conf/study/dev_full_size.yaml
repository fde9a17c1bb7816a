# The network of dev on as many samples as its paper used. It takes hours, and runs only if named.
paper: >-
  Dev, Bhartiya and Patwardhan, Approximation Of Constrained Sample-based Filters Using Neural
  Networks.
on_request: true

jobs:
  williams_otto:
    plant: williams_otto
    filters:
      open_loop:
      teacher: {use: icukf}
      literal: {use: nn_icukf, form: paper, samples: 45000}
  cstr:
    plant: cstr
    filters:
      open_loop:
      teacher: {use: cukf}
      literal: {use: nn_cukf, form: paper, samples: 1000000}

claims:
  - claim: The distance (R-ARMSE) of the paper's network from its teacher
    case: "{job}, {state}"
    ours: "{job}/literal/r_armse/{state}"
    rule: near_or_below
    caveat: &ours the inputs, the sample times and the number of epochs are ours
    each:
      - {place: Table 2, job: cstr, state: CA, paper: 0.0082}
      - {place: Table 2, job: cstr, state: T, paper: 0.0309}
      - {place: Table 4, job: williams_otto, state: A, paper: 0.0126}
      - {place: Table 4, job: williams_otto, state: G, paper: 0.0063}
  - claim: "The paper's network is on a par with its teacher: its RMSE over the teacher's"
    case: "{job}, {state}"
    ours: "{job}/literal/rmse/{state}"
    over: "{job}/teacher/rmse/{state}"
    threshold: 1.05
    place: Section 4.2
    rule: at_most
    caveat: *ours
    each:
      - {job: cstr, state: CA}
      - {job: cstr, state: T}
      - {job: williams_otto, state: A}
      - {job: williams_otto, state: G}

figures:
  williams_otto:
    kind: trajectory
    title: The Williams-Otto reactor, one run
    job: williams_otto
    filters: [teacher, literal]
    variables: [A, G]
