"""The numerics that plants and filters share: integrators, Jacobians, angles and loops."""
