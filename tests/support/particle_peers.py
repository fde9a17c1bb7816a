"""The heated tank's mode-estimating filter in the `particles` package, and by hand in JAX.

Both resample systematically at every step, and give the likeliest mode with its mean and variance.
"""

import numpy as np

NOISE = np.sqrt([0.005, 0.0025, 0.02, 0.01])
SENSORS = np.array([0.16, 0.05])


def move(xp, level, temperature, mode, w):
    inflow, outflow = xp.where(mode <= 2, 5.5 + w[0], 0), xp.where(mode >= 2, 4 + w[1], 0)
    temperature = temperature + 0.5 / level * (inflow * (15 - temperature) + 23.88915) + w[3]
    level = level + 0.5 * (inflow - outflow) + w[2]
    return level, temperature, xp.where(level < 4, 1, xp.where(level > 10, 4, xp.clip(mode, 2, 3)))


def log_likelihood(level, temperature, y):
    return -0.5 * ((y[0] - level) ** 2 / SENSORS[0] + (y[1] - temperature) ** 2 / SENSORS[1])


def summarise(xp, level, temperature, mode, weights):
    likeliest = 1 + xp.argmax(xp.array([weights @ (mode == label) for label in (1, 2, 3, 4)]))
    own = xp.where(mode == likeliest, weights, 0)
    own = own / own.sum()
    means = [own @ level, own @ temperature]
    variances = [own @ (level - means[0]) ** 2, own @ (temperature - means[1]) ** 2]
    return xp.array([*means, *variances, likeliest])


def with_particles(y, count):
    """`y` is `(runs, time, 2)`. Return the summaries of rows 1 onward, `(runs, time, 5)`."""
    import particles

    rng = np.random.default_rng(0)

    class Tank(particles.FeynmanKac):
        def M0(self, count):
            return self.M(0, np.tile([6.0, 10.0, 2.0], (count, 1)))

        def M(self, t, x):
            w = NOISE[:, None] * rng.standard_normal((4, len(x)))
            return np.column_stack(move(np, *x.T, w))

        def logG(self, t, before, x):
            return log_likelihood(x[:, 0], x[:, 1], self.y[t])

    def one_run(measurements):
        tank = Tank(len(measurements))
        tank.y = measurements
        smc = particles.SMC(fk=tank, N=count, resampling="systematic", ESSrmin=1, collect="off")
        return [summarise(np, *smc.X.T, smc.W) for _ in smc]

    return np.array([one_run(run[1:]) for run in y])


def with_jax(count):
    """Return a compiled function of `y` that gives the same."""
    import jax
    import jax.numpy as jnp

    def step(cloud, row):
        key, y = row
        noise_key, offset_key = jax.random.split(key)
        w = NOISE[:, None] * jax.random.normal(noise_key, (4, count), jnp.float32)
        cloud = move(jnp, *cloud, w)
        weights = jax.nn.softmax(log_likelihood(*cloud[:2], y))
        edges = jnp.ceil(count * weights.cumsum() - jax.random.uniform(offset_key)).astype(
            jnp.int32
        )
        ancestors = jnp.zeros(count, jnp.int32).at[edges].add(1, mode="drop").cumsum()
        return tuple(part[ancestors] for part in cloud), summarise(jnp, *cloud, weights)

    def one_run(key, y):
        cloud = jnp.full(count, 6.0), jnp.full(count, 10.0), jnp.full(count, 2)
        return jax.lax.scan(step, cloud, (jax.random.split(key, len(y) - 1), y[1:]))[1]

    return jax.jit(lambda y: jax.vmap(one_run)(jax.random.split(jax.random.key(0), len(y)), y))
