"""Give a learned filter its weights: from a named file, from the cache, or by training."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

import pandas as pd
import torch

from filterbench.bench.compiler.runtime.restart import restartable
from filterbench.bench.core.disk import files
from filterbench.bench.core.disk.locks import file_lock
from filterbench.bench.core.progress import progress_bar
from filterbench.bench.core.runtime import CompileMode, Runtime, Workload
from filterbench.bench.core.time_limit import cancellable
from filterbench.bench.engine.checks import check_filter, check_plant
from filterbench.bench.training import identity, weights_file
from filterbench.bench.training.checkpoint import Checkpoint
from filterbench.bench.training.trainer import SimulatingTrainer
from filterbench.bench.training.weights_file import Stored
from filterbench.filters.filter import Filter
from filterbench.filters.learned_filter import LearnedFilter
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

log = logging.getLogger(__name__)

AnyFilter = TypeVar("AnyFilter", bound=Filter)

_SHARE_BETWEEN_LINES = 0.2


class Training(NamedTuple):
    seconds: float  # that it took when it was done, even if the weights came from the cache
    curves: pd.DataFrame
    weights: Path | None


@cancellable()
@restartable
def train(
    plant: Plant,
    filter: AnyFilter,
    *,
    device: str | torch.device = "auto",
    compile: CompileMode = "auto",
) -> AnyFilter:
    """Return `filter` with its weights for `plant`. Jobs do this by themselves.

    The weights come back on the CPU, wherever they were trained.
    """
    runtime = Runtime.choose(device, compile=compile)
    check_plant(plant)
    check_filter(filter, plant.assumed_model())
    return prepare(filter, plant, plant.assumed_model(), runtime)[0]


def prepare(
    method: AnyFilter, plant: Plant, model: Plant, runtime: Runtime
) -> tuple[AnyFilter, Training | None]:
    """`plant` is the nominal one, and `model` what the filter will be told."""
    if not isinstance(method, LearnedFilter) or method.is_trained:
        return method, None
    model = model if method.learns_the_model else plant.assumed_model()
    if model.varied or plant.varied:
        raise InputError(f"{method.name} cannot be trained on parameters that vary by run.")
    if method.weights is None:
        workload = Workload(*method.training_size(model))
        runtime = runtime.sized_for(workload, f"the training of {method.name}")
        stored, path = _cached(method.training_filter, plant, model, runtime)
    else:
        path = Path(str(method.weights)).expanduser()
        stored = _load(path, method.training_filter, plant, model)
    if method.save is not None:
        _save(path := Path(str(method.save)).expanduser(), stored)
    training = Training(stored.seconds, pd.DataFrame(stored.curves), path)
    return method.with_weights(stored.weights), training


def _cached(
    method: LearnedFilter, plant: Plant, model: Plant, runtime: Runtime
) -> tuple[Stored, Path | None]:
    # A GPU's round-off leads to other weights, which must not turn up in a CPU's results.
    kind = "" if runtime.device.type == "cpu" else f"-{runtime.device.type}"
    with _seeded_torch(0, torch.device("cpu")):  # for a plant that draws its own noise
        name = f"{method.name}-{identity.fingerprint(method, plant, model)}{kind}.safetensors"
    path, stored = files.cache_folder() / name, None
    try:
        # Parallel jobs wait for the one that trains, and then read its file.
        with file_lock(path.with_suffix(".lock")):
            if path.exists():
                try:
                    return weights_file.read(path), path
                except InputError as error:
                    log.warning("%s Training again.", error)
            stored = _train(method, plant, model, runtime, kept := path.with_suffix(".checkpoint"))
            weights_file.write(path, stored)
            kept.unlink(missing_ok=True)
    except OSError as error:
        log.warning("Weights cannot be cached in %s: %s", path.parent, error)
        return stored or _train(method, plant, model, runtime), None
    return stored, path


def _train(
    method: LearnedFilter, plant: Plant, model: Plant, runtime: Runtime, kept: Path | None = None
) -> Stored:
    """`kept` is the file of its checkpoint."""
    log.info("Training %s on %s.", method.name, plant.name)
    checkpoint = Checkpoint(kept)
    plant, model = (each.to("cpu", torch.float64) for each in (plant, model))
    placed = model.to(runtime.device, torch.float64)
    seed = int(method.seed)
    with _progress(method.name) as show, torch.enable_grad(), _seeded_torch(seed, runtime.device):
        trainer = SimulatingTrainer(plant, placed, seed, runtime, show, checkpoint)
        weights = {name: value.cpu() for name, value in method.train(placed, trainer).items()}
    config = identity.describe(method, plant, model)
    return Stored(weights, config, checkpoint.seconds, checkpoint.curves)


@contextmanager
def _seeded_torch(seed: int, device: torch.device) -> Iterator[None]:
    """Seed the generators that torch's own initialisers and dropout use, and then restore them."""
    gpus = [device] if device.type == "cuda" else []
    with torch.random.fork_rng(gpus, device_type="cuda"):
        torch.set_rng_state(torch.Generator().manual_seed(seed).get_state())
        for gpu in gpus:
            torch.cuda.set_rng_state(torch.Generator(gpu).manual_seed(seed).get_state(), gpu)
        yield


@contextmanager
def _progress(name: str) -> Iterator[Callable[[float, dict[str, float]], None]]:
    """Show a bar with the latest validation error, and log that error a few times."""
    shown = logged = 0.0

    def show(done: float, figures: dict[str, float]) -> None:
        nonlocal shown, logged
        errors = [value for key, value in figures.items() if key.startswith("validation")]
        note = f"validation error {errors[0]:.3g}" if errors else None
        advance(done - shown, note)
        shown, logged = done, logged if done >= logged else 0.0  # a second attempt starts afresh
        if note and done >= logged + _SHARE_BETWEEN_LINES:
            log.info("%s: %.0f%% trained, %s.", name, 100 * done, note)
            logged = done

    with progress_bar(f"training {name}", 1) as advance:
        yield show


def _load(path: Path, method: LearnedFilter, plant: Plant, model: Plant) -> Stored:
    stored = weights_file.read(path)
    wanted = identity.describe(method, plant, model)
    signals = ("name", "states", "inputs", "outputs")
    essential = {
        "filter": {key: wanted["filter"][key] for key in ("class", *method.shape_options)},
        "model": {key: wanted["model"][key] for key in signals},
    }
    if mismatch := list(identity.differences(stored.config, essential)):
        raise InputError(f"The weights in {path} do not fit: {'; '.join(mismatch[:3])}.")
    settings = {k: v for k, v in wanted["model"].items() if k not in ("steps", "excitation")}
    if changed := list(identity.differences(stored.config["model"], settings, "plant")):
        log.warning("%s was trained on another plant: %s.", path, "; ".join(changed[:3]))
    return stored


def _save(path: Path, stored: Stored) -> None:
    if path.exists():
        before = weights_file.read(path).weights
        if before.keys() != stored.weights.keys() or not all(
            torch.equal(value, stored.weights[name]) for name, value in before.items()
        ):
            raise InputError(f"{path} holds other weights. Remove it, or save under another name.")
    weights_file.write(path, stored)
