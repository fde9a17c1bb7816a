"""The posterior Cramér-Rao bound (Tichavský, Muravchik and Nehorai, 1998).

With E the mean over all runs, and shrink(B, M) = (B^-1 + M)^-1, the bound B on the covariance is

    B <- E[F] shrink(B, D) E[F]' + Q,  where D = E[(F - E[F])' Q^+ (F - E[F])],  in each step,
    B <- shrink(B, E[H' R^-1 H])  at each row.

Where it does not exist, a guide takes its place: the mean of each run's own Kalman covariance along
its true path. Blocks and shards pool the means of each row, and the recursion is done once.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from filterbench.filters.numerics import linalg

CAVEATS = {
    "asked": "it follows each run's true path",
    "modes": "it assumes that the modes are known",
    "noise": "the noise differs by run",
    "leak": "there is too little process noise",
    "one run": "it rests on one run",
    "slope": "the plant has no slope at some true states",
    "clipped": "the truth was clipped, so constrained filters may beat it",
    "controller": "the inputs may come from a controller, and so give the state away",
}
"""Why a figure is only a guide."""
CAVEATS_KEY = "doubts"
"""The name under which stored jobs and `Setup.bound` hold the caveats."""

_IGNORED = {"clipped", "controller"}  # with any other caveat, it is taken along the truth
_ROUND_OFF = 1e-9


class RowMeans(NamedTuple):
    """These are each row's means over the runs. Matrices are `(states, states, rows)`."""

    runs: Tensor  # (rows,), that were sound there
    transition: Tensor  # F, of the step that leaves the row
    spread: Tensor  # D
    noise: Tensor  # G Q G'
    information: Tensor  # H' R^-1 H
    along_truth: Tensor  # (states, rows), variances
    is_measured: Tensor  # (rows,)


class Bound(NamedTuple):
    """A bound holds all that the recursion needs to know of some runs."""

    states: list[str]
    start: Tensor  # (states, states)
    burn_in: int
    means: RowMeans
    caveats: frozenset[str]
    remarks: list[str]

    def merge(self, other: "Bound") -> Self:
        ours, theirs = self.means, other.means
        runs = ours.runs + theirs.runs
        share = theirs.runs / runs.clamp(min=1)
        means = RowMeans(
            runs, *(a.lerp(b, share) for a, b in zip(ours[1:], theirs[1:], strict=True))
        )
        both = (ours.runs > 0) & (theirs.runs > 0)
        gap = torch.where(both, theirs.transition - ours.transition, 0)
        between, leaks = weighted_square(gap, means.transition, means.noise)
        found = {"leak": leaks, "noise": differs(ours.noise, theirs.noise) & both}
        caveats = {name for name, by_row in found.items() if by_row[:-1].any()}
        return self._replace(
            means=means._replace(spread=means.spread + between * share * (1 - share)),
            caveats=self.caveats | other.caveats | caveats,
        )

    def rmse(self) -> dict[str, float]:
        """Return the root of each state's mean bound, over the rows that are scored."""
        is_along_truth = bool(self.caveats - _IGNORED)
        variances = self.means.along_truth.numpy().T if is_along_truth else self.variances()
        first = max(self.burn_in, int(not self.means.is_measured[0]))
        return dict(zip(self.states, np.sqrt(variances[first:].mean(0)).tolist(), strict=True))

    def variances(self) -> np.ndarray:
        """Return the diagonal of B, `(rows, states)`."""
        cov, diagonals = self.start.numpy(), []
        parts = (part.movedim(-1, 0).numpy() for part in self.means[1:5])
        for transition, spread, noise, information in zip(*parts, strict=True):
            cov = _shrink(cov, information)
            diagonals.append(cov.diagonal().clip(min=0))
            cov = transition @ _shrink(cov, spread) @ transition.T + noise
        return np.array(diagonals)

    def description(self) -> dict[str, list[str]]:
        """Return the caveats that make the bound only a guide, and other remarks on it."""
        caveats = [text for name, text in CAVEATS.items() if name in self.caveats]
        return {CAVEATS_KEY: caveats, "remarks": self.remarks}

    def stored(self) -> dict[str, Any]:
        means = [part.tolist() for part in self.means]
        plain = {"start": self.start.tolist(), "means": means, CAVEATS_KEY: sorted(self.caveats)}
        return {name: part for name, part in self._asdict().items() if name != "caveats"} | plain

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        start, *means = (
            torch.tensor(part, dtype=torch.float64) for part in (stored["start"], *stored["means"])
        )
        fields = {**stored, "start": start, "means": RowMeans(*means)}
        caveats = frozenset(fields.pop(CAVEATS_KEY))
        return cls(caveats=caveats, **fields)


def joined(chunks: Iterable[RowMeans]) -> RowMeans:
    return RowMeans(*(torch.cat(parts, -1).cpu() for parts in zip(*chunks, strict=True)))


def weighted_square(gap: Tensor, mean: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """Return gap' noise^+ gap, and where `gap`, a change of `mean`, leaves the range of `noise`.

    Matrices are `(states, states, cases)`.
    """
    root = linalg.cholesky(noise)
    white = linalg.solve_lower(root, gap)
    rest, size = gap - linalg.matmul(root, white), linalg.matmul(root.abs(), white.abs())
    leaks = (rest.abs() > _ROUND_OFF * (mean.abs() + size)).flatten(0, 1).any(0)
    return linalg.matmul(linalg.transpose(white), white), leaks


def differs(cov: Tensor, other: Tensor) -> Tensor:
    """Return whether covariances `(n, n, ...)` differ by more than round-off, in any units."""
    deviation = linalg.diagonal(cov).abs().sqrt()
    return ((cov - other).abs() > _ROUND_OFF * deviation * deviation[:, None]).flatten(0, 1).any(0)


def _shrink(cov: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Return (B^-1 + M)^-1 as L (I + L' M L)^-1 L', where B = L L' may be singular."""
    if not information.any():
        return cov
    # Both factors are found from eigenvalues, which keeps B a covariance where M is huge.
    scale = np.sqrt(cov.diagonal().clip(min=0))
    unit = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(cov / unit / unit[:, None])
    root = scale[:, None] * vectors * np.sqrt(values.clip(min=0))
    values, vectors = np.linalg.eigh(root.T @ information @ root)
    root = root @ vectors / np.sqrt(1 + values.clip(min=0))
    return root @ root.T
