# Tank prediction: do finite differences beat the analytic gradient?
paper: Izzeldin (2009), Predicting Flow Rate and Level of Custom Tank Using Particle Filter.

# The data have no noise, so runs differ only in their networks' first weights.
jobs:
  corrected: &job
    plant: custom_tank
    runs: 64
    compile: false
    filters:
      persistence:
      rls:
      rkf:
      rls_arx22: {use: rls, na: 2, nb: 2}
      mlp_rpe:
      mlp_elm:
      mlp_hybrid:
      mlp_hybrid_fd:
  late: &late
    <<: *job
    settings: {burn_in: 500}
    filters:
      persistence:
      rls:
      rls_arx22: {use: rls, na: 2, nb: 2}
      mlp_rpe:
      mlp_elm:
      mlp_hybrid:
  late_torricelli: {<<: *late, settings: {burn_in: 500, flow: torricelli}}
  listed: &listed
    <<: *job
    filters:
      persistence:
      mlp_rpe: {_target_: filterbench.filters.predictors.mlp_listings.ListedRpe}
      mlp_elm: {_target_: filterbench.filters.predictors.mlp_listings.ListedElm}
      mlp_hybrid: &hybrid {_target_: filterbench.filters.predictors.mlp_listings.ListedHybrid}
      mlp_hybrid_fd: {_target_: filterbench.filters.predictors.mlp_listings.ListedHybridFd}
      equal_scale: {<<: *hybrid, use: mlp_hybrid, scale: -2}
  # The report's 5000 samples may instead span its 100 s.
  listed_fast: {<<: *listed, settings: {dt: 0.02, substeps: 1}}

claims:
  - claim: "{job}: share of runs that rank finite differences, ELM, analytic by {metric}"
    ordered:
      - "{job}/mlp_hybrid_fd/{metric}/level"
      - "{job}/mlp_elm/{metric}/level"
      - "{job}/{analytic}/{metric}/level"
    paper: 0.5 # a ranking should hold more often than not
    rule: at_least
    across: &metrics {metric: [posterior_pse, prior_pse]}
    each:
      - {job: corrected, analytic: mlp_hybrid}
      - {job: listed, analytic: mlp_hybrid}
      - {job: listed_fast, analytic: mlp_hybrid}
  - claim: "{job}: the same share by {metric}, with both gradients at one scale"
    ordered:
      - "{job}/mlp_hybrid_fd/{metric}/level"
      - "{job}/mlp_elm/{metric}/level"
      - "{job}/equal_scale/{metric}/level"
    paper: 0.5
    rule: at_least
    across: *metrics
    each: [{job: listed}, {job: listed_fast}]
  - claim: "{job}: the median {metric} of finite differences is this share of the analytic one's"
    ours: "{job}/mlp_hybrid_fd/{metric}/level"
    over: "{job}/mlp_hybrid/{metric}/level"
    statistic: median
    paper: 0.723
    rule: at_most
    across: *metrics
    each: [{job: corrected}]
  - claim: "{job}: share of runs in which finite differences have the lower {metric}"
    ordered: ["{job}/mlp_hybrid_fd/{metric}/level", "{job}/mlp_hybrid/{metric}/level"]
    paper: 0.5
    rule: at_least
    across: *metrics
    each: [{job: listed}, {job: listed_fast}]
  - claim: "{job}: share of runs in which finite differences overflow"
    ours: "{job}/mlp_hybrid_fd/prior_pse/level"
    statistic: failed
    paper: 0 # its one run did not
    rule: not_comparable
    across: {job: [corrected, listed, listed_fast]}
  - claim: "{job}: median posterior_pse of {filter}, in %"
    ours: "{job}/{filter}/posterior_pse/level"
    statistic: median
    rule: not_comparable
    across: {job: [corrected, listed, listed_fast]}
    each:
      - {filter: mlp_hybrid_fd, paper: 4.518e-3}
      - {filter: mlp_elm, paper: 4.572e-3}
      - {filter: mlp_hybrid, paper: 6.252e-3}
  - claim: "{job}: share of runs in which the hybrid predicts better than {rival}"
    ordered: ["{job}/mlp_hybrid/prior_pse/level", "{job}/{rival}/prior_pse/level"]
    paper: 0.5
    rule: at_least
    across: {job: [late, late_torricelli]}
    each: [{rival: persistence}, {rival: rls}, {rival: mlp_rpe}, {rival: rls_arx22}]

figures:
  level:
    kind: scores
    title: Squared error of the level in %, before each update, with 95% intervals
    metric: prior_pse
    variables: [level]
    names: [corrected, late, late_torricelli]
  start:
    kind: trajectory
    title: The first 75 s of one run
    job: corrected
    filters: [rls, mlp_elm, mlp_hybrid]
    variables: [level]
    rows: 150
