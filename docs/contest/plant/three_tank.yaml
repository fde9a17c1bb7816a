defaults: [three_tank]
filters: [ekf, ukf]
steps: 3000
