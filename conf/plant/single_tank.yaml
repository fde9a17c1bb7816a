# One tank: level and outflow measured.
_target_: filterbench.plants.SingleTank
filters: [persistence, rls, mlp_rpe, mlp_elm, mlp_hybrid]
