"""Random samples of a belief, `(channels, samples, runs)`."""

from torch import Tensor

from filterbench.filters.numerics import linalg, random
from filterbench.filters.numerics.gaussian import Gaussian
from filterbench.filters.numerics.random import RandomKey
from filterbench.plants.numerics.channels import transform


def noise(key: RandomKey, cov: Tensor, count: int) -> tuple[RandomKey, Tensor]:
    """Return the next key, and `count` draws from N(0, cov) for each run."""
    key, standard = random.normal(key, len(cov), count)
    return key, transform(linalg.cholesky(cov).squeeze(2), standard.to(cov.dtype))


def sample(key: RandomKey, belief: Gaussian, count: int) -> tuple[RandomKey, Tensor]:
    key, spread = noise(key, belief.cov, count)
    return key, belief.mean[:, None] + spread
