"""The reactors and their UKF in other libraries, which carry the disturbance in their state."""

import numpy as np
from scipy.linalg import block_diag


def cstr(xp, x, u, w):
    film = 1.678 * xp.sqrt(u[1])
    cooling = film * u[1] / (u[1] + film / 2)

    def slope(x):
        rate = 1e10 * xp.exp(-8330.1 / x[1]) * x[0]
        heat = u[0] * (323 - x[1]) + 130 * rate - cooling * (x[1] - 365 - w[1])
        return xp.array([u[0] * (2 + w[0] - x[0]) - rate, heat])

    return rk4(slope, x, 0.1 / 4)


def williams_otto(xp, x, u, w):
    kelvin = u[1] + w[2] + 273.15
    k1, k2 = 1.6599e6 * xp.exp(-6666.7 / kelvin), 7.2117e8 * xp.exp(-8333.3 / kelvin)
    k3 = 2.6745e12 * xp.exp(-11111 / kelvin)
    fa, fb = (1.827 + w[0]) / 2105.2, (u[0] + w[1]) / 2105.2

    def slope(x):
        p1, p2, p3 = k1 * x[0] * x[1], k2 * x[1] * x[2], k3 * x[2] * x[5]
        made = [fa - p1, fb - p1 - p2, 2 * p1 - 2 * p2 - p3, 2 * p2, 1.5 * p3, p2 - 0.5 * p3]
        return xp.array(made) - (fa + fb) * x

    return rk4(slope, x, 30 / 4)


def rk4(slope, x, h):
    for _ in range(4):
        k1 = slope(x)
        k2 = slope(x + h / 2 * k1)
        k3 = slope(x + h / 2 * k2)
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + h * k3))
    return x


def _augmented(xp, plant):
    size, physics = len(plant.states), {"cstr": cstr, "williams_otto": williams_otto}[plant.name]
    sensed = np.array(plant.sensed_states)

    def move(z, u):
        return xp.concatenate([physics(xp, z[:size], u, z[size:]), xp.zeros(plant.noise_size)])

    # Their Cholesky factorisation fails without this once the covariance has collapsed.
    q = block_diag(1e-14 * np.eye(size), plant.Q)
    mean = np.concatenate([plant.x0, np.zeros(plant.noise_size)])
    return move, lambda z, u=None: z[sensed], mean, block_diag(plant.P0, plant.Q), q


def filterpy_means(plant, u, y):
    """Rows 1 onward, `(runs, time, states)`."""
    from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

    move, sense, mean, cov, q = _augmented(np, plant)
    means = np.empty((len(y), y.shape[1] - 1, len(plant.states)))
    for run in range(len(y)):
        points = JulierSigmaPoints(len(mean), kappa=1)
        ukf = UnscentedKalmanFilter(
            len(mean), y.shape[2], plant.dt, sense, lambda z, dt, u: move(z, u), points
        )
        ukf.x, ukf.P, ukf.Q, ukf.R = mean.copy(), cov.copy(), q, plant.R.numpy()
        for row in range(1, y.shape[1]):
            ukf.predict(u=u[run, row - 1])
            ukf.update(y[run, row])
            means[run, row - 1] = ukf.x[: len(plant.states)]
    return means


def dynamax_filter(plant):
    """Return a compiled function of `(u, y)` that gives the same rows."""
    import jax
    import jax.numpy as jnp
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, UKFHyperParams, inference_ukf

    move, sense, mean, cov, q = _augmented(jnp, plant)
    rule = UKFHyperParams(alpha=1, beta=0, kappa=1)

    def one_run(u, y):
        # It has no missing values, so row 0 gets a useless sensor. Its input t leads to row t.
        r = jnp.tile(plant.R.numpy(), (len(y), 1, 1)).at[0].multiply(1e20)
        y, u = y.at[0].set(0), jnp.roll(u, 1, axis=0)
        model = ParamsNLGSSM(jnp.array(mean), jnp.array(cov), move, jnp.array(q), sense, r)
        posterior = inference_ukf.unscented_kalman_filter(model, y, rule, u, ["filtered_means"])
        return posterior.filtered_means[1:, : len(plant.states)]

    return jax.jit(jax.vmap(one_run))
