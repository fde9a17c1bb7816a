# Two tanks joined at the bottom: the last level and its outflow measured.
_target_: filterbench.plants.SplitTank
filters: [persistence, rls, mlp_rpe, mlp_elm, mlp_hybrid]
