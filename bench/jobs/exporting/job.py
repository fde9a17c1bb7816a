"""`export`: trace a filter, write it out, and hold what was written against torch."""

import io
import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from filterbench.bench.compiler.ir.graph import Unsupported
from filterbench.bench.compiler.runtime.toolchain import Toolchain
from filterbench.bench.core.disk import files
from filterbench.bench.core.progress import activity
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.core.user_traceback import raised_at
from filterbench.bench.data.simulation import Simulation
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.checks import check_filter, check_model, check_plant, refuse_own_noise
from filterbench.bench.engine.checks.round_off import check_round_off
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Feed, Wiring
from filterbench.bench.jobs.exporting import trial
from filterbench.bench.jobs.exporting.compensation import with_compensated_sums
from filterbench.bench.jobs.exporting.estimator import Estimator
from filterbench.bench.jobs.exporting.sources import SIGNATURE, Sources
from filterbench.bench.jobs.exporting.verification import Reference
from filterbench.bench.training import prepare
from filterbench.filters.filter import Filter
from filterbench.plants.checks import as_count
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.plant import Plant
from filterbench.plants.signals import Levels

log = logging.getLogger(__name__)

_TARGETS = ("c", "cuda")
_INPUT, _EXPECTED = "test_input.csv", "test_expected.csv"
_TEST_STEPS, _TEST_DROPOUT = 100, 0.1


@dataclass(frozen=True, repr=False)
class Exported:
    """What `export` wrote. With no C compiler to check it, `difference` and the sizes are NaN."""

    files: list[Path]
    difference: float
    """The largest between the C and torch on the test rows, as a share of each signal's size."""
    operations: int
    code_bytes: float
    state_bytes: float
    stack_bytes: float = math.nan
    """The most that a call takes, apart from the functions of math.h. NaN if it is not known."""

    def __repr__(self) -> str:
        wrote = f"Wrote {', '.join(path.name for path in self.files)} in {self.files[0].parent}"
        operations = f"Operations in a step: {self.operations:,}"
        if math.isnan(self.code_bytes):
            return f"{wrote}\n{operations}\nNot checked or measured, for want of a C compiler"
        stack = "" if math.isnan(self.stack_bytes) else f". Stack: {self.stack_bytes:,} bytes"
        return (
            f"{wrote}\n"
            f"Largest difference from torch: {self.difference:.1e} of the signal\n"
            f"{operations}\n"
            f"Code: {self.code_bytes:,} bytes on this processor. State: {self.state_bytes:,} bytes"
            f"{stack}"
        )


@activity("writing and testing the code")
def export(
    plant: Plant,
    filter: Filter,
    out: str | Path,
    *,
    target: str = "c",
    prefix: str = "estimator",
    dtype: str | torch.dtype = "float64",
    seed: int = 0,
) -> Exported:
    """Write `filter` for `plant` into the folder `out`, as C99 or with `target="cuda"` as CUDA.

    Files and names begin with `prefix`. A learned filter is trained first if it has no weights.
    `seed` is for the test rows, and for a filter that draws random numbers. Code that differs
    from torch on those rows by more than round-off explains is refused, and nothing is written.
    """
    out, runtime = Path(out).expanduser(), Runtime.choose("cpu", dtype, compile=False)
    files.check_writable(out, [*_file_names(target, prefix), _INPUT, _EXPECTED])
    method, model = _prepared(plant, filter)
    check_model(model, [method], runtime.dtype)
    placed, seed = model.to("cpu", runtime.dtype), as_count("seed", seed, 0)
    with runtime.active():
        driver = Driver(method, placed, compile=False, seed=seed)
        columns, feed = _test_rows(plant, placed, runtime, seed)
        estimates = driver.follow(driver.begin(Block(0, 1, 1)), feed).outputs
        try:
            estimator = Estimator.trace(driver, feed)
            if target == "c" and runtime.dtype == torch.float32:
                estimator = with_compensated_sums(estimator)
            sources = Sources(estimator, method, placed, prefix)
            expected = getattr(estimates, estimator.printed)[..., 0].T.double().numpy()
            vectors = {
                _INPUT: _as_csv(columns[..., 0].T.numpy(), "inputs, then outputs"),
                _EXPECTED: _as_csv(expected, f"the {estimator.printed} that torch gives"),
            }
            texts = sources.c()
            figures = _check(
                texts, prefix, vectors[_INPUT], Reference(driver, feed, estimator, expected)
            )
        except Unsupported as error:
            place = f" See {line}." if (line := raised_at(error)) else ""
            raise InputError(
                f"{method.name} on {plant.name} cannot be exported, because {error}.{place}"
            ) from None
    if method.needs_physics and estimates.mean is not None:
        x, u = estimates.mean[:, :-1, 0], feed.u[:, 1:, 0]
        check_round_off(model, runtime.dtype, x, u, compensated=estimator.compensated)
    texts = (texts if target == "c" else sources.cuda()) | vectors
    files.publish(out, {name: files.text(text) for name, text in texts.items()})
    difference, *sizes = figures
    return Exported([out / name for name in texts], difference, estimator.step.operations, *sizes)


def _file_names(target: str, prefix: str) -> list[str]:
    if target not in _TARGETS:
        raise unknown_name("export.target", target, _TARGETS)
    if (
        not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", str(prefix))
        or str(prefix).lower() == "example"
    ):
        raise InputError(
            f"export.prefix={prefix} cannot begin a C name. Give up to 40 letters, digits and "
            "underscores that start with a letter, other than `example`."
        )
    return [f"{prefix}.h", f"{prefix}.c", "example.c"] if target == "c" else [f"{prefix}.cu"]


def _prepared(plant: Plant, method: Filter) -> tuple[Filter, Plant]:
    check_plant(plant)
    if plant.varied:
        raise InputError(f"export needs one value of {plant.varied[0]}, not one for each run.")
    check_filter(method, model := plant.assumed_model())
    refuse_own_noise(model, "it cannot be exported")
    return prepare(method, plant, model, Runtime.choose("cpu"))[0], model


def _test_rows(plant: Plant, model: Plant, runtime: Runtime, seed: int) -> tuple[Tensor, Feed]:
    """Simulate one run with gaps. Return the model's inputs and outputs, and their feed."""
    if plant.inputs and plant.excitation is None:
        log.warning("%s has no excitation, so the test rows hold every input at 1.", plant.name)
        plant = plant.replace(excitation=Levels([[1.0] * len(plant.inputs)]))
    rows, wiring = min(plant.steps, _TEST_STEPS) + 1, Wiring(plant, model)
    plan = Plan.choose(1, rows, len(plant.states), 1, runtime)
    simulation = Simulation(plant, Scenario(dropout=_TEST_DROPOUT), seed, plan, runtime)
    ((chunk, feed),) = wiring.feeds(simulation.chunks(Block(0, 1, 1), rows), runtime.dtype)
    return torch.cat([wiring.inputs(chunk), wiring.outputs(chunk)]), feed


def _check(
    texts: dict[str, str], prefix: str, rows: str, reference: Reference
) -> tuple[float, ...]:
    """Return the largest difference, and the bytes of code, of state and of stack."""
    if (toolchain := Toolchain.find()) is None:
        log.warning("The code was not checked, since no C compiler was found.")
        return (math.nan,) * 4
    printed, *sizes = trial.run(toolchain, texts, prefix, rows)
    return reference.difference(printed), *sizes


def _as_csv(values: np.ndarray, content: str) -> str:
    text = io.StringIO()
    np.savetxt(text, values, "%.17g", ",", header=f"{SIGNATURE}. Each row has {content}.")
    return text.getvalue()
