# Two tanks that drain into a third: its level and outflow measured.
_target_: filterbench.plants.CustomTank
filters: [persistence, rls, mlp_rpe, mlp_elm, mlp_hybrid]
