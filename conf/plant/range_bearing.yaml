# A target tracked by its range and by a bearing that wraps at ±π.
_target_: filterbench.plants.RangeBearing
filters: [open_loop, ekf, ukf, iekf, iplf]
