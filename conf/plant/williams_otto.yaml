# Williams-Otto reactor: 6 mass fractions, 4 measured.
_target_: filterbench.plants.WilliamsOtto
filters: [open_loop, ekf, ukf]
