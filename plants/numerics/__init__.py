"""Plants and filters share these numerics: integrators, Jacobians, angles and loops."""
