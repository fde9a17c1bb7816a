defaults: [motor_pump]
filters: [ekf, ukf]
