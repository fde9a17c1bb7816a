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

from filterbench.bench.compiler.graph import Unsupported
from filterbench.bench.compiler.toolchain import Toolchain
from filterbench.bench.core import files
from filterbench.bench.core.progress import activity
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.core.user_traceback import raised_at
from filterbench.bench.data.simulation import Simulation
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.checks import check_filter, check_model, check_plant, refuse_own_noise
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Feed, Wiring
from filterbench.bench.jobs.exporting import trial
from filterbench.bench.jobs.exporting.estimator import Estimator
from filterbench.bench.jobs.exporting.sources import SIGNATURE, Sources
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
_FIRST_ROWS = 3  # after which round-off may make a particle filter resample otherwise
_TOLERANCES = {"f64": 1e-6, "f32": 1e-2}


@dataclass(frozen=True, repr=False)
class Exported:
    """What `export` wrote. With no C compiler to check it, `difference` and the sizes are NaN."""

    files: list[Path]
    difference: float
    """The largest between the C and torch on the test rows, as a share of each signal's size."""
    operations: int
    code_bytes: float
    state_bytes: float

    def __repr__(self) -> str:
        return (
            f"Wrote {', '.join(path.name for path in self.files)} in {self.files[0].parent}\n"
            f"Largest difference from torch: {self.difference:.1e} of the signal\n"
            f"Operations in a step: {self.operations:,}\n"
            f"Code: {self.code_bytes:,} bytes on this processor. State: {self.state_bytes:,} bytes"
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
    `seed` is for the test rows, and for a filter that draws random numbers.
    """
    out, runtime = Path(out).expanduser(), Runtime.choose("cpu", dtype, compile=False)
    files.check_writable(out, [*_file_names(target, prefix), _INPUT, _EXPECTED])
    method, model = _prepared(plant, filter)
    check_model(model, [method], runtime.dtype)
    model, seed = model.to("cpu", runtime.dtype), as_count("seed", seed, 0)
    with runtime.active():
        driver = Driver(method, model, compile=False, seed=seed)
        columns, feed = _test_rows(plant, model, runtime, seed)
        estimates = driver.follow(driver.begin(Block(0, 1, 1)), feed).outputs
        try:
            estimator = Estimator.trace(driver, feed)
            sources = Sources(estimator, method, model, prefix)
            expected = getattr(estimates, estimator.printed)[..., 0].T.double().numpy()
            vectors = {
                _INPUT: _as_csv(columns[..., 0].T.numpy(), "inputs, then outputs"),
                _EXPECTED: _as_csv(expected, f"the {estimator.printed} that torch gives"),
            }
            texts = sources.c()
            figures = _check(texts, prefix, vectors[_INPUT], expected, estimator)
        except Unsupported as error:
            place = f" See {line}." if (line := raised_at(error)) else ""
            raise InputError(
                f"{method.name} on {plant.name} cannot be exported, because {error}.{place}"
            ) from None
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
    texts: dict[str, str], prefix: str, rows: str, expected: np.ndarray, estimator: Estimator
) -> tuple[float, float, float]:
    """Return the largest difference, and the bytes of code and of state."""
    if (toolchain := Toolchain.find()) is None:
        log.warning("The code was not checked, since no C compiler was found.")
        return math.nan, math.nan, math.nan
    printed, code_bytes, state_bytes = trial.run(toolchain, texts, prefix, rows)
    sound = np.isfinite(expected).all(1).cumprod().astype(bool)  # the rows before torch's fails
    if not sound[:_FIRST_ROWS].all():
        raise Unsupported("it diverges on the first rows of simulated data")
    size = np.abs(expected[sound]).max(0)
    gaps = np.nan_to_num(
        np.abs(printed - expected)[sound] / np.where(size > 0, size, 1), nan=np.inf
    )
    tolerance = _TOLERANCES["f32" if "f32" in estimator.step.dtypes else "f64"]
    if (gap := gaps[:_FIRST_ROWS].max()) > tolerance:
        raise Unsupported(f"its C differs from torch by {gap:.1e} of the signal, on the first rows")
    return float(gaps.max()), code_bytes, state_bytes


def _as_csv(values: np.ndarray, content: str) -> str:
    text = io.StringIO()
    np.savetxt(text, values, "%.17g", ",", header=f"{SIGNATURE}. Each row has {content}.")
    return text.getvalue()
