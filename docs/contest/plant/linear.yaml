defaults: [linear]
filters: [kf, pf, adapted_pf]
