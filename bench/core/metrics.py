"""The names of the built-in metrics, which a filter's diagnostics may not take."""

SCORES = """rmse ise nmse bias spatial_rmse prediction_rmse parameter_rmse mode_error r_armse
    convergence_time eps_act eps_mod prior_pse posterior_pse nees nis coverage coverage_1sd loglik
    violations rmse_difference rmse_excess prediction_rmse_difference
    prediction_rmse_excess""".split()
TIMINGS = ("ns_per_step", "latency_us", "compile_s", "train_s", "tune_s")
SECONDS = dict(zip(TIMINGS, (1e-9, 1e-6, 1.0, 1.0, 1.0), strict=True))
"""The unit of each timing."""
METRICS = (*SCORES, *TIMINGS[:-1])  # 0.1.0 left the last name free
COUNTS = ("operations", "state_bytes")
"""A diagnostic may have one of these names, since 0.1.0 let it. It then takes the count's place."""
