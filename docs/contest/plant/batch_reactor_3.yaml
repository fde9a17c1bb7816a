defaults: [batch_reactor_3]
filters: [ekf, ukf, icukf, cukf, mhe]
