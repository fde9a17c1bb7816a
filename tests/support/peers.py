"""The reactors and their UKF in other libraries, which carry the disturbance in their state."""

import functools
import itertools
import subprocess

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


def _ukf_step(xp, plant, cholesky):
    """The same UKF as ours, written for these reactors: each sensor reads one state."""
    size, physics = len(plant.states), {"cstr": cstr, "williams_otto": williams_otto}[plant.name]
    joint = size + plant.noise_size
    offsets = np.sqrt(joint + 1) * np.hstack([np.zeros((joint, 1)), np.eye(joint), -np.eye(joint)])
    weights = np.array([1] + [0.5] * 2 * joint) / (joint + 1)
    noise = np.linalg.cholesky(plant.Q.numpy()) @ offsets[size:]

    def step(mean, cov, u, y):
        spread = cholesky(cov + 1e-14 * np.eye(size)) @ offsets[:size]
        points = physics(xp, mean[:, None] + spread, u, noise)
        mean = points @ weights
        centred = points - mean[:, None]
        cov = (centred * weights) @ centred.T
        for sensor, state in enumerate(plant.sensed_states):
            gain = cov[:, state] / (cov[state, state] + plant.R[sensor, sensor].item())
            mean, cov = mean + gain * (y[sensor] - mean[state]), cov - gain[:, None] * cov[state]
        return mean, cov

    return step


def _unrolled_cholesky(xp, a):
    """Far faster than LAPACK for a batch of tiny matrices."""
    size = len(a)
    factor = [[0 * a[0, 0]] * size for _ in range(size)]
    for j in range(size):
        for i in range(j, size):
            rest = a[i, j] - sum(factor[i][k] * factor[j][k] for k in range(j))
            factor[i][j] = xp.sqrt(rest) if i == j else rest / factor[j][j]
    return xp.array(factor)


def jax_filter(plant):
    """Return a compiled function of `(u, y)` that gives rows 1 onward."""
    import jax
    import jax.numpy as jnp

    step = _ukf_step(jnp, plant, functools.partial(_unrolled_cholesky, jnp))

    def one_run(u, y):
        def carried(belief, row):
            belief = step(*belief, *row)
            return belief, belief[0]

        return jax.lax.scan(carried, (plant.x0.numpy(), plant.P0.numpy()), (u[:-1], y[1:]))[1]

    return jax.jit(jax.vmap(one_run))


def casadi_filter(plant, steps, folder):
    """Return the same, as C that CasADi generates and `cc -O3 -march=native` builds."""
    import casadi

    def symbols(*shape):
        vector = casadi.SX.sym("v", int(np.prod(shape)))
        return vector, np.array([Symbol(part) for part in casadi.vertsplit(vector)]).reshape(shape)

    size = len(plant.states)
    vectors, arrays = zip(
        *(
            symbols(*shape)
            for shape in ([size + size**2], [len(plant.inputs)], [len(plant.outputs)])
        ),
        strict=True,
    )
    belief, u, y = arrays
    step = _ukf_step(np, plant, functools.partial(_unrolled_cholesky, np))
    mean, cov = step(belief[:size], belief[size:].reshape(size, size), u, y)
    after = casadi.cse(casadi.vertcat(*(part.value for part in (*mean, *cov.ravel()))))
    one_run = casadi.Function("step", list(vectors), [after]).mapaccum("run", steps)
    generator = casadi.CodeGenerator("run.c")
    generator.add(one_run)
    generator.generate(f"{folder}/")
    command = "cc -O3 -march=native -fno-math-errno -shared -fPIC run.c -o run.so -lm"
    subprocess.run(command.split(), cwd=folder, check=True)
    buffer, call = casadi.external(one_run.name(), f"{folder}/run.so").buffer()
    prior = np.concatenate([plant.x0, plant.P0.flatten()])

    def run(u, y):
        beliefs = np.empty((len(y), steps, len(prior)))
        for arguments in zip(itertools.repeat(prior), u[:, :-1], y[:, 1:], beliefs):
            held = [np.ascontiguousarray(each) for each in arguments]
            for index, array in enumerate(held[:-1]):
                buffer.set_arg(index, memoryview(array))
            buffer.set_res(0, memoryview(held[-1]))
            call()
        return beliefs[..., :size]

    return run


class Symbol:
    """One of CasADi's scalars, which NumPy can hold in an array and treat as a number."""

    def __init__(self, value):
        self.value = value

    def exp(self):
        return Symbol(self.value.exp())

    def sqrt(self):
        return Symbol(self.value.sqrt())

    def __neg__(self):
        return Symbol(-self.value)


def _arithmetic(name):
    def method(self, other):
        if isinstance(other, np.ndarray):
            return NotImplemented
        return Symbol(
            getattr(self.value, name)(other.value if isinstance(other, Symbol) else float(other))
        )

    return method


for _name in ("add", "sub", "mul", "truediv"):
    for _side in (f"__{_name}__", f"__r{_name}__"):
        setattr(Symbol, _side, _arithmetic(_side))


def _column_slope(xp, s, u):
    x, holdup, feed = s[:41], s[41:82], xp.arange(41) == 20
    y = 1.5 * x[:-1] / (1 + 0.5 * x[:-1])
    down = xp.where(xp.arange(1, 40) <= 20, 3.70629, 2.70629) + (holdup[1:-1] - 0.5) / 0.063
    inflow = xp.concatenate([down, u[:1], xp.zeros(1)])
    products = 0.5 + 10 * (holdup[::40] - 0.5)
    outflow = xp.concatenate([products[:1] + u[1], down, products[1:] + u[0] - u[1]])
    rising = u[1] * (xp.concatenate([x[:1], y]) - xp.concatenate([y, x[-1:]]))
    gain = inflow * (xp.roll(x, -1) - x) + rising + feed * (s[82] - x)
    return xp.concatenate([gain / holdup, inflow - outflow + feed, (0.5 - s[82:]) / 200])


def jax_large_filter(plant, name):
    """The EKF or the UKF on the column or on `lorenz96`, as `jax_filter` gives it."""
    import jax
    import jax.numpy as jnp

    n, h = len(plant.states), plant.dt / plant.substeps
    is_column = plant.name == "distillation_column"
    sensor, offset = (-13.5 * np.eye(n)[6:41:7], 355.4) if is_column else (np.eye(n), 0)
    weights = np.r_[np.full(2 * n, 0.5), 1] / (n + 1)

    def slope(x, u):
        if is_column:
            return _column_slope(jnp, x, u)
        return (jnp.roll(x, -1) - jnp.roll(x, 2)) * jnp.roll(x, 1) - x + 8

    def advance(x, u):
        def substep(_, x):
            k1 = slope(x, u)
            k2 = slope(x + h / 2 * k1, u)
            k3 = slope(x + h / 2 * k2, u)
            return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + h * k3, u))

        return jax.lax.fori_loop(0, plant.substeps, substep, x)

    def predict(mean, cov, u):
        if name == "ekf":
            jacobian = jax.jacfwd(advance)(mean, u)
            return advance(mean, u), jacobian @ cov @ jacobian.T
        root = np.sqrt(n + 1) * jnp.linalg.cholesky(cov)
        points = mean[:, None] + jnp.hstack([root, -root, jnp.zeros((n, 1))])
        points = jax.vmap(advance, (1, None), 1)(points, u)
        centred = points - (points @ weights)[:, None]
        return points @ weights, (centred * weights) @ centred.T

    def step(belief, row):
        mean, cov = predict(*belief, row[0])
        cov = cov + plant.Q.numpy()
        root = jnp.linalg.cholesky(sensor @ cov @ sensor.T + plant.R.numpy())
        cross = jax.scipy.linalg.solve_triangular(root, sensor @ cov, lower=True)
        error = jax.scipy.linalg.solve_triangular(root, row[1] - offset - sensor @ mean, lower=True)
        return (mean := mean + cross.T @ error, cov - cross.T @ cross), mean

    def one_run(u, y):
        return jax.lax.scan(step, (plant.x0.numpy(), plant.P0.numpy()), (u[:-1], y[1:]))[1]

    return jax.jit(lambda u, y: jax.lax.map(lambda run: one_run(*run), (u, y)))
