# Two reactors: can a network replace a constrained UKF, and how much faster is it?
paper: >-
  Dev, Bhartiya and Patwardhan, Approximation Of Constrained Sample-based Filters Using Neural
  Networks.

jobs:
  cstr:
    plant: cstr
    compile: false
    latency: true
    filters:
      open_loop:
      teacher: {use: cukf}
      literal: {use: nn_cukf, form: paper}
      default: {use: nn_cukf}
  williams_otto:
    plant: williams_otto
    compile: false
    latency: true
    filters:
      open_loop:
      teacher: {use: icukf}
      literal: {use: nn_icukf, form: paper}
      default: {use: nn_icukf}
  cstr_compiled:
    plant: cstr
    runs: 8192
    steps: 100
    compile: true
    filters:
      teacher: {use: cukf}
      default: {use: nn_cukf}
  williams_otto_compiled:
    plant: williams_otto
    runs: 4096
    steps: 100
    compile: true
    filters:
      teacher: {use: icukf}
      default: {use: nn_icukf}

claims:
  - claim: "Table {table}: R-ARMSE of {state} on {job}, {form} form"
    ours: "{job}/{form}/r_armse/{state}"
    rule: at_most
    across: &forms {form: [literal, default]}
    each:
      - {table: 2, job: cstr, state: CA, paper: 0.0082}
      - {table: 2, job: cstr, state: T, paper: 0.0309}
      - {table: 4, job: williams_otto, state: A, paper: 0.0126}
      - {table: 4, job: williams_otto, state: G, paper: 0.0063}
  - claim: "Speed-up of one eager step of one run on {job}, {form} form"
    ours: "{job}/teacher/latency_us"
    over: "{job}/{form}/latency_us"
    rule: at_least
    across: *forms
    each: &speed_ups [{job: cstr, paper: 8.9}, {job: williams_otto, paper: 3.3}]
  - claim: "Speed-up compiled and at full batch on {job}, default form"
    ours: "{job}_compiled/teacher/ns_per_step"
    over: "{job}_compiled/default/ns_per_step"
    rule: at_least
    each: *speed_ups
  - claim: "Percent of estimates out of bounds on {job}, {form} form"
    ours: "{job}/{form}/violations"
    scale: 100
    rule: at_most
    across: *forms
    each: [{job: cstr, paper: 0.0347}, {job: williams_otto, paper: 0.004}]
  - claim: "On a par with its teacher: RMSE of {state} on {job} over the teacher's, {form} form"
    ours: "{job}/{form}/rmse/{state}"
    over: "{job}/teacher/rmse/{state}"
    paper: 1
    rule: near
    across: *forms
    each: [{job: cstr, state: CA}, {job: williams_otto, state: A}, {job: williams_otto, state: G}]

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
  cost:
    kind: scores
    title: Nanoseconds for each run and step; the first two jobs are eager, on 100 runs
    metric: ns_per_step
    names: [cstr, williams_otto, cstr_compiled, williams_otto_compiled]
