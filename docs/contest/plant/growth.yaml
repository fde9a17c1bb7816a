defaults: [growth]
filters: [ekf, ukf, iplf, pf, adapted_pf]
