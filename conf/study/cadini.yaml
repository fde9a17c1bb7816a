# Heated tank: does a particle filter find the mode better than a threshold on the sensor?
paper: >-
  Cadini, Avram and Zio, Particle filtering for the estimation of system mode of operation.

# Jobs are named after the variance of the level sensor.
jobs:
  "0.10": &both_rules
    plant: heated_tank
    settings: {R: [0.10, 0.05]}
    filters:
      threshold:
      hybrid_pf: &pf {resampling: multinomial}
      heaviest: &heaviest
        <<: *pf
        use: hybrid_pf
        _target_: filterbench.bench.studies.heaviest_particle.HeaviestParticle
  "0.13": &job
    plant: heated_tank
    settings: {R: [0.13, 0.05]}
    filters: {threshold: , hybrid_pf: *pf}
  "0.16": {<<: *both_rules, settings: {R: [0.16, 0.05]}}
  "0.19": {<<: *job, settings: {R: [0.19, 0.05]}}
  "0.22": {<<: *job, settings: {R: [0.22, 0.05]}}

  # Two of the threshold's figures lie far out in its distribution, which takes many runs to see.
  0.10_many: &many {plant: heated_tank, runs: 4096, settings: {R: [0.10, 0.05]}, filters: {threshold: }}
  0.13_many: {<<: *many, settings: {R: [0.13, 0.05]}}

  # The sensors' variances taken for deviations, which narrows the likelihood that the paper blames.
  0.10_narrow: &narrow
    plant: heated_tank
    settings: {R: [0.01, 0.0025]}
    filters: {threshold: , heaviest: *heaviest}
  0.13_narrow: {<<: *many, settings: {R: [0.0169, 0.0025]}}
  0.16_narrow: {<<: *narrow, settings: {R: [0.0256, 0.0025]}}

claims:
  - claim: The threshold errs more often than the particle filter, by this factor
    case: variance {job}
    ours: "{job}/threshold/mode_error"
    over: "{job}/hybrid_pf/mode_error"
    derived: [0.075 / 0.025, 0.100 / 0.025, 0.100 / 0.037]
    place: Table 1
    rule: near_or_above
    across: {job: ["0.16", "0.19", "0.22"]}
  - claim: At the lowest noise the particle filter errs more often than at 0.16, by this factor
    case: "{reading}"
    ours: 0.10{jobs}/{filter}/mode_error
    over: 0.16{jobs}/{filter}/mode_error
    threshold: 1
    place: Section 3
    rule: at_least
    each: &readings
      - {reading: mode with the most weight, jobs: "", filter: hybrid_pf}
      - {reading: mode of the heaviest particle, jobs: "", filter: heaviest}
      - {reading: heaviest particle and variances read as deviations, jobs: _narrow, filter: heaviest}

  # The paper defines its index by 1-sigma bands, but only the mode error fits its figures.
  # They count steps out of 80, so its 0.012 and 0.037 stand for 0.0125 and 0.0375.
  - &typical
    claim: Share of our runs as extreme as the paper's run, particle filter at 0.13 to 0.22
    case: variance {job}
    ours: "{job}/hybrid_pf/mode_error"
    as_extreme_as: [0.050, 0.025, 0.025, 0.0375]
    printed: ["0.050", "0.025", "0.025", "0.037"]
    threshold: 0.025
    place: "Table 1: {printed}"
    rule: at_least
    across: {job: ["0.13", "0.16", "0.19", "0.22"]}
  - <<: *typical
    claim: Share of our runs as extreme as the paper's run, particle filter at 0.10
    case: "{reading}"
    ours: 0.10{jobs}/{filter}/mode_error
    as_extreme_as: 0.125
    printed: "0.125"
    across: {job: ["0.10"]}
    each: *readings
  - <<: *typical
    claim: Share of our runs as extreme as the paper's run, threshold
    ours: "{job}{jobs}/threshold/mode_error"
    jobs: [_many, _many, "", "", ""]
    as_extreme_as: [0, 0.0125, 0.075, 0.100, 0.100]
    printed: ["0", "0.012", "0.075", "0.100", "0.100"]
    across: &variances {job: ["0.10", "0.13", "0.16", "0.19", "0.22"]}
  - <<: *typical
    claim: Share of our runs as extreme as the paper's run, threshold with variances read as deviations
    ours: "{job}_narrow/threshold/mode_error"
    as_extreme_as: [0, 0.0125, 0.075]
    printed: ["0", "0.012", "0.075"]
    across: {job: ["0.10", "0.13", "0.16"]}

  - claim: Share of steps in the wrong mode, {name}
    case: variance {job}
    ours: "{job}/{filter}/mode_error"
    place: Table 1
    rule: not_comparable
    reason: the paper has one run and ours is a mean, so the rows on single runs judge it
    across: *variances
    each:
      - {name: threshold, filter: threshold, paper: [0, 0.012, 0.075, 0.100, 0.100]}
      - {name: particle filter, filter: hybrid_pf, paper: [0.125, 0.050, 0.025, 0.025, 0.037]}
  - claim: Share of steps outside one deviation at 0.16, which is how equation 35 defines the index
    ours: 0.16/hybrid_pf/coverage_1sd/level
    scale: -1
    offset: 1
    paper: 0.025
    place: Table 1
    rule: not_comparable
    reason: the text discusses the index as the mode error, and we judge it as that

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
