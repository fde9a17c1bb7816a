"""Ways to write a covariance as numbers, any values of which give a valid covariance back."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.filters.learned_filter import Weights
from filterbench.filters.numerics import linalg

_CORRELATION_FLOOR = 1e-4  # keeps the code continuous where the covariance collapses


class WholeCovariance:
    """The code is the log deviations, and then the Cholesky factor of the correlation.

    What training keeps of a teacher's belief, `kept`, is its covariance.
    """

    def variances(self, kept: Tensor) -> Tensor:
        return linalg.diagonal(kept)

    def coloured(self, kept: Tensor, draws: Tensor) -> Tensor:
        """Return `draws` of unit variance, `(states, samples)`, with the belief's covariance."""
        return linalg.matvec(linalg.cholesky(kept), draws)

    def encode(self, kept: Tensor) -> Tensor:
        size, std = len(kept), _deviations(linalg.diagonal(kept))
        floor = _CORRELATION_FLOOR * linalg.identity(size, kept)
        factor = linalg.cholesky((kept / (std * std[:, None]) + floor) / (1 + _CORRELATION_FLOOR))
        return torch.cat([std.log(), *(factor[i, : i + 1] for i in range(1, size))])

    def decode(self, code: Tensor, misses: Tensor, dtype: torch.dtype) -> Tensor:
        """Return the covariance, with each variance raised by its share in `misses`."""
        size = len(misses)
        std, entries = code[:size].exp(), iter(code[size:])
        later = ([std[i] * next(entries) for _ in range(i + 1)] for i in range(1, size))
        factor = [[std[0]], *later]
        products: dict[tuple[int, int], Any] = {
            (i, j): sum(a * b for a, b in zip(factor[i], factor[j], strict=False))
            for i in range(size)
            for j in range(i + 1)
        }
        rows = [products[max(i, j), min(i, j)] for i in range(size) for j in range(size)]
        cov = torch.stack(rows).unflatten(0, (size, size)).to(dtype)
        return cov * (1 + linalg.identity(size, cov) * misses)

    def kept(self, cov: Tensor) -> Tensor:
        return cov

    def store(self) -> Weights:
        return {}


class FixedCorrelation(NamedTuple):
    """The code is the log deviations alone, and `kept` is the variances. It suits many states."""

    correlation: Tensor  # (states, states)

    def variances(self, kept: Tensor) -> Tensor:
        return kept

    def coloured(self, kept: Tensor, draws: Tensor) -> Tensor:
        factor = linalg.cholesky(self.correlation[..., None])[..., 0]
        return _deviations(kept) * (factor @ draws)

    def encode(self, kept: Tensor) -> Tensor:
        return _deviations(kept).log()

    def decode(self, code: Tensor, misses: Tensor, dtype: torch.dtype) -> Tensor:
        std = code.exp().to(dtype)
        shares = self.correlation[..., None] + linalg.identity(len(std), std) * misses
        return shares * (std * std[:, None])

    def kept(self, cov: Tensor) -> Tensor:
        return linalg.diagonal(cov)

    def store(self) -> Weights:
        return {"correlation": self.correlation}


CovarianceCode = WholeCovariance | FixedCorrelation


def stored_in(weights: Weights) -> CovarianceCode:
    has_own = "correlation" in weights
    return FixedCorrelation(weights["correlation"]) if has_own else WholeCovariance()


def correlation_of(cov: Tensor) -> Tensor:
    """Return the correlation of `(states, states)`, in which a constant is correlated with none."""
    std, unit = _deviations(cov.diagonal()), linalg.identity(len(cov), cov, 2)
    return torch.where(unit > 0, 1, cov / (std * std[:, None]))


def _deviations(variances: Tensor) -> Tensor:
    return variances.clamp(min=torch.finfo(torch.float32).tiny).sqrt()
