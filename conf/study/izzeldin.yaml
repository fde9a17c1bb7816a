# Tank prediction: do finite differences beat the analytic gradient?
paper: Izzeldin (2009), Predicting Flow Rate and Level of Custom Tank Using Particle Filter.

# The data have no noise, so runs differ only in their networks' first weights.
jobs:
  corrected: &job
    plant: custom_tank
    runs: 64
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
      mlp_hybrid_fd:
  late_torricelli: {<<: *late, settings: {burn_in: 500, flow: torricelli}}
  listed: &listed
    <<: *job
    runs: 256
    filters:
      persistence:
      mlp_rpe: {_target_: filterbench.filters.predictors.mlp_listings.ListedRpe}
      mlp_elm: {_target_: filterbench.filters.predictors.mlp_listings.ListedElm}
      mlp_hybrid: &hybrid {_target_: filterbench.filters.predictors.mlp_listings.ListedHybrid}
      mlp_hybrid_fd: &fd {_target_: filterbench.filters.predictors.mlp_listings.ListedHybridFd}
      # The cost that is differenced is not listed, and may be in per cent like the others.
      fd_per_cent: {<<: *fd, use: mlp_hybrid_fd, cost_scale: 100}
      equal_scale: {<<: *hybrid, use: mlp_hybrid, scale: -200} # the analytic gradient, as large
  # The report's 5000 samples may instead span its 100 s.
  listed_fast: {<<: *listed, settings: {dt: 0.02, substeps: 1}}

claims:
  - claim: "Finite differences are better in themselves: their error over the analytic gradient's, both corrected"
    case: "{job}"
    ours: "{job}/mlp_hybrid_fd/posterior_pse/level"
    over: "{job}/mlp_hybrid/posterior_pse/level"
    derived: 4.518e-3 / 6.252e-3
    place: Section 4.4.3
    rule: near_or_below
    caveat: the tank is ours, but the two gradients agree on any plant
    across: {job: [corrected, late_torricelli]}
  - &listed_share
    claim: As listed, the share of runs that finite differences win, {reading}
    case: "{job}"
    ordered: ["{job}/{fd}/posterior_pse/level", "{job}/{analytic}/posterior_pse/level"]
    threshold: 0.5
    place: Section 4.4.3
    rule: not_comparable
    reason: &stand_in the tank and its input are our stand-ins, since the report gives no values
    across: &listed_jobs {job: [listed, listed_fast]}
    each:
      - {reading: with a plain cost, fd: mlp_hybrid_fd, analytic: mlp_hybrid}
      - {reading: with a cost in per cent, fd: fd_per_cent, analytic: mlp_hybrid}
      - {reading: with both gradients at one scale, fd: fd_per_cent, analytic: equal_scale}
  - <<: *listed_share
    claim: The share of runs that rank finite differences, ELM and analytic in the report's order
    case: "{job}, {fd}"
    ordered:
      - "{job}/{fd}/posterior_pse/level"
      - "{job}/mlp_elm/posterior_pse/level"
      - "{job}/mlp_hybrid/posterior_pse/level"
    across: {job: [corrected, listed, listed_fast]}
    each: [{fd: [mlp_hybrid_fd, fd_per_cent, fd_per_cent]}]
  - claim: As listed, the share of runs that overflow
    case: "{job}, {filter}"
    ours: "{job}/{filter}/posterior_pse/level"
    statistic: failed
    threshold: 0
    place: Section 4.4.3
    rule: not_comparable
    reason: *stand_in
    across: *listed_jobs
    each: [{filter: mlp_hybrid}, {filter: mlp_hybrid_fd}, {filter: fd_per_cent}]
  - claim: The median error in % of {name}
    case: "{job}"
    ours: "{job}/{filter}/posterior_pse/level"
    statistic: median
    place: Section 4.4.3
    rule: not_comparable
    reason: *stand_in
    across: {job: [corrected, listed, listed_fast]}
    each:
      - {name: finite differences, filter: [mlp_hybrid_fd, fd_per_cent, fd_per_cent], paper: 4.518e-3}
      - {name: the ELM, filter: mlp_elm, paper: 4.572e-3}
      - {name: the analytic gradient, filter: mlp_hybrid, paper: 6.252e-3}
  - claim: The share of runs in which the corrected hybrid predicts better than {name}
    case: "{job}"
    ordered: ["{job}/mlp_hybrid/prior_pse/level", "{job}/{rival}/prior_pse/level"]
    threshold: 0.5
    place: Section 4.5
    rule: not_comparable
    reason: *stand_in
    across: {job: [late, late_torricelli]}
    each:
      - {name: persistence, rival: persistence}
      - {name: RLS, rival: rls}
      - {name: the RPE network, rival: mlp_rpe}
      - {name: "a linear ARX(2,2)", rival: rls_arx22}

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
