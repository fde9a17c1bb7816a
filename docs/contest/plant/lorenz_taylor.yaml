defaults: [lorenz_taylor]
filters: [ekf, ukf, kalman_net]
