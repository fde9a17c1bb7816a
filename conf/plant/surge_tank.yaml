# Surge tank whose feed is upset or trips at random: modes in a Markov chain.
_target_: filterbench.plants.SurgeTank
filters: [open_loop, ekf, imm, rbpf, hybrid_pf]
