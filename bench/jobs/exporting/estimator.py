"""A filter on a model, as the two programs that exported code is made of."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from filterbench.bench.compiler.ir.graph import Program
from filterbench.bench.compiler.runtime.compiled_step import CompiledStep
from filterbench.bench.compiler.runtime.signals import row_at
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Feed
from filterbench.filters.filter import Estimate


class Estimator(NamedTuple):
    """Both programs read the `signals` and write the state, and then the `results`."""

    start: Program
    step: Program
    signals: list[str]  # the fields of a `Feed` row
    results: dict[str, int]  # how many numbers each has
    parameters: list[str]  # the names of those that are estimated
    compensated: tuple[int, ...] = ()  # the states that keep changes below their last digit

    @classmethod
    def trace(cls, driver: Driver, feed: Feed) -> "Estimator":
        """`feed` is one run."""
        unstarted = driver.begin(Block(0, 1, 1))
        state, estimate = driver.start(unstarted, row_at(feed, 0))

        def start(nothing: Any, row: Feed) -> Any:
            started, estimate = driver.start(unstarted, row)
            return nothing, (started, _results(estimate))

        def step(state: Any, row: Feed) -> Any:
            state, estimate = driver.step(state, row)
            return state, _results(estimate)

        return cls(
            CompiledStep(start, (), feed, exact=False).program,
            CompiledStep(step, state, feed, exact=False).program,
            [name for name, signal in feed._asdict().items() if signal is not None],
            {name: part.numel() for name, part in _results(estimate).items()},
            list(estimate.parameters or ()),
        )

    @property
    def printed(self) -> str:
        """The result that the example prints. A predictor has no state."""
        return "mean" if "mean" in self.results else "predicted"

    def arguments(self, program: Program) -> list[str]:
        """Return the signals that a C function takes, with the measurements last."""
        read = {node.detail.port for node in program.nodes if node.op == "input"}
        ports = [number for number, _ in program.numbered("signal", "shared")]
        wanted = [
            name
            for name, port in zip(self.signals, ports, strict=True)
            if name not in ("time", "y") and (program is self.step or port in read)
        ]
        return [*wanted, "y"]


def _results(estimate: Estimate) -> dict[str, Tensor]:
    pairs = (estimate.parameters or {}).values()
    values, deviations = map(torch.stack, zip(*pairs, strict=True)) if pairs else (None, None)
    parts = {
        "mean": estimate.mean,
        "cov": estimate.cov,
        "predicted": estimate.predicted,
        "loglik": estimate.innovation and estimate.innovation.loglik,
        "mode": estimate.mode,
        "parameters": values,
        "parameter_std": deviations,
    }
    return {name: part for name, part in parts.items() if part is not None}
