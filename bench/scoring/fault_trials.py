"""Filter one run of a log again, to see how well each of many faults would account for it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.runtime.scan import Scan
from filterbench.bench.compiler.runtime.signals import take_runs
from filterbench.bench.data.timeline import Timeline
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.driver import Driver, Started, Unstarted
from filterbench.bench.engine.fault_marks import Compensating, Evidence, Faults, look_back
from filterbench.bench.engine.feed import Feed, Wiring
from filterbench.filters.kalman.gaussian_filter import GaussianFilter
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant

_NUMBERS_IN_A_CHUNK = 2**19
_MOST_KERNEL_SIZE = 24  # directions, past which torch looks back sooner than a kernel is built
_MOST_PASSES = 4
_AS_LIKELY = 3  # in log-likelihood: an onset that is this near to the best cannot be ruled out
_SETTLED = 0.5  # of log-likelihood, which a better size would still gain


class Fault(NamedTuple):
    direction: int  # its place among the jumps, the pushes and the offsets
    onset: int  # a row of the timeline
    size: float
    gain: float  # in log-likelihood, by the linear model
    is_old: bool = False  # whether it begins as early as the log can show it


_NO_FAULT = Fault(0, 0, 0.0, 0.0)


class Trial(NamedTuple):
    """A trial holds the innovations after the burn-in, once a fault is allowed for."""

    standardised: np.ndarray  # (outputs, rows)
    loglik: float
    excess: float  # of the sum of squares over its degrees of freedom


class FaultTrials:
    """The trials linearise each chunk afresh, so that memory does not grow with the log."""

    def __init__(
        self,
        method: GaussianFilter,
        plant: Plant,
        model: Plant,
        timeline: Timeline,
        run: int,
        compile: bool,
    ) -> None:
        self._method, self._model, self._compile = method, model, compile
        self._block, self._burn_in = Block(run, 1, 1), timeline.burn_in(plant)
        self._size = 2 * len(model.states) + len(model.outputs)
        chunks = timeline.chunks(plant, self._block, max(_NUMBERS_IN_A_CHUNK // self._size**2, 2))
        self._feeds = [feed for _, feed in Wiring(plant, model).feeds(chunks, torch.float64)]
        self._scan: Scan | None = None
        self._is_read = torch.cat([feed.y[..., 0] for feed in self._feeds], 1).isfinite()

    def likeliest(self) -> list[Fault]:
        """Return the likeliest onset and size of a fault in each direction."""
        score, information = self._evidence()
        gains = torch.where(information > 0, score.square() / information / 2, 0).nan_to_num()
        offsets = gains[-len(self._is_read) :]
        offsets *= self._is_read  # an offset begins at a reading
        faults = []
        for direction, gain in enumerate(gains.numpy()):
            if gain.any():
                first = int(np.argmax(gain > 0))
                is_old = bool(gain[first] >= gain.max() - _AS_LIKELY)
                onset = first if is_old else int(gain.argmax())
                size = float(score[direction, onset] / information[direction, onset])
                faults.append(Fault(direction, onset, size, float(gain[onset]), is_old))
        return faults

    def allowing_for(self, faults: Sequence[Fault]) -> list[tuple[Fault, Trial]]:
        """Try each fault. On a nonlinear plant, Gauss-Newton steps correct its size."""
        for left in reversed(range(_MOST_PASSES)):
            trials, score, information = self._replay(faults)
            if not left or not (score**2 > 2 * _SETTLED * information).any():
                break
            steps = (score / information).nan_to_num(0, 0, 0).tolist()
            faults = [f._replace(size=f.size + step) for f, step in zip(faults, steps, strict=True)]
        return list(zip(faults, trials, strict=True))

    def without(self, sensors: Sequence[int | None]) -> list[Trial]:
        """Leave out each sensor in turn. None leaves out none."""
        outputs = range(len(self._is_read))
        blank = torch.tensor([[output == sensor for sensor in sensors] for output in outputs])
        return self._replay([_NO_FAULT] * len(sensors), blank[:, None])[0]

    def _evidence(self) -> tuple[Tensor, Tensor]:
        """Return the score and the information, each `(directions, onsets)`."""
        driver, state = self._begin([_NO_FAULT])
        states: list[Unstarted | Started] = [state]
        for feed in self._feeds[:-1]:
            states.append(driver.follow(states[-1], feed).state)
        is_kernel = self._compile and self._size <= _MOST_KERNEL_SIZE
        scan, parts = Scan("The search for a fault", look_back, is_kernel), []
        later = Evidence.nothing(self._size, self._feeds[0].y)
        for before, feed in zip(states[::-1], self._feeds[::-1], strict=True):
            rows = driver.follow(before, feed).outputs.diagnostics
            later, found, *_ = scan(later, pytrees.map_tensors(lambda part: part.flip(-2), rows))
            parts.append(torch.stack(found)[..., 0])
        score, information = torch.cat(parts, -1).flip(-1)
        return score, information

    def _replay(
        self, faults: Sequence[Fault], blank: Tensor | None = None
    ) -> tuple[list[Trial], Tensor, Tensor]:
        """Return a trial of each fault, with the score and the information of its size."""
        driver, state = self._begin(faults)
        latest: Unstarted | Started = state
        standardised, terms = [], []
        for first, feed in self._copies(len(faults)):
            if blank is not None:
                feed = feed._replace(y=feed.y.masked_fill(blank, torch.nan))
            latest, estimate, *_ = driver.follow(latest, feed)
            fit, found = estimate.innovation, estimate.diagnostics
            parts = fit.loglik, fit.squared - fit.freedom, found["score"], found["information"]
            scored = slice(max(self._burn_in - first, 0), None)
            standardised.append(found["standardised"][:, scored].clone())
            terms.append(torch.stack(parts)[:, scored].sum(1))
        loglik, excess, score, information = torch.stack(terms).sum(0)
        by_fault = torch.cat(standardised, 1).movedim(-1, 0).numpy()
        return list(map(Trial, by_fault, loglik.tolist(), excess.tolist())), score, information

    def _copies(self, count: int) -> Iterator[tuple[int, Feed]]:
        """Yield each chunk's first row, and its feed with the run `count` times over."""
        first = 0
        for feed in self._feeds:
            yield first, take_runs(None, feed, torch.zeros(count, dtype=torch.long))[1]
            first += len(feed.time)

    def _begin(self, faults: Sequence[Fault]) -> tuple[Driver, Unstarted]:
        direction, onset, size, *_ = torch.tensor(faults, dtype=torch.float64).T.contiguous()
        units = torch.eye(self._size, dtype=torch.float64)[:, direction.long()]
        method = Compensating(self._method, Faults(units, onset, size), self._burn_in)
        driver = Driver(method, self._model, self._compile)
        # The faults reach a step in its state, so the first driver's kernels serve every trial.
        driver.scan = self._scan = self._scan or driver.scan
        copies = torch.zeros(len(faults), dtype=torch.long)
        return driver, pytrees.map_tensors(
            lambda part: part[..., copies], driver.begin(self._block)
        )
