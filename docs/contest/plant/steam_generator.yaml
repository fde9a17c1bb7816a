defaults: [steam_generator]
filters: [ekf, ukf]
