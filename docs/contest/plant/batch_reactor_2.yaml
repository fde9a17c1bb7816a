defaults: [batch_reactor_2]
filters: [ekf, ukf, icukf, cukf, mhe]
