"""What a filter is handed while it learns: simulated data, a closed loop and a progress bar."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import torch
from torch import Tensor

from filterbench.bench.compiler.runtime.signals import rows_of
from filterbench.bench.core.runtime import Runtime, Workload, repays_a_kernel
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.data.simulation import Simulation
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Feed, Wiring
from filterbench.bench.training.checkpoint import Checkpoint
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.learned_filter import TrainingData, Weights
from filterbench.plants.errors import InputError
from filterbench.plants.numerics import pytrees
from filterbench.plants.plant import Plant
from filterbench.plants.structure import sensors_of

_HEAVY_FOOTPRINT, _HEAVY_ROW = 100, 4  # a row of a filter with such a footprint counts as so many
_NUMBERS_IN_A_CHUNK = 2**23


class SimulatingTrainer:
    def __init__(
        self,
        plant: Plant,
        model: Plant,
        seed: int,
        runtime: Runtime,
        show: Callable[[float, dict[str, float]], None],
        checkpoint: Checkpoint,
    ) -> None:
        self.generator = torch.Generator().manual_seed(seed)
        self._plant, self._model, self._seed = plant, model, seed
        self._runtime, self._show, self._checkpoint = runtime, show, checkpoint

    def simulate(self, purpose: str, runs: int, steps: int | None = None) -> TrainingData:
        plant = self._plant.training_plant(runs)
        rows = (steps or plant.steps) + 1
        runtime = replace(self._runtime, compile=self._compiles(rows))
        runtime = runtime.eager_if_small(Workload(runs, rows, 1))
        plan = Plan.choose(runs, rows, len(plant.states), 1, runtime)
        simulation = Simulation(
            plant, Scenario(), self._seed, plan, runtime, f"training/{purpose}/"
        )
        with torch.no_grad():
            chunks = list(simulation.chunks(Block(0, runs, runs), rows))
        wiring = Wiring(plant, self._model)
        return TrainingData(
            time=torch.cat([chunk.time for chunk in chunks]),
            u=torch.cat([wiring.inputs(chunk) for chunk in chunks], dim=1),
            y=torch.cat([wiring.outputs(chunk) for chunk in chunks], dim=1),
            truth={name: torch.cat([c.truth[name] for c in chunks]) for name in chunks[0].truth},
        )

    def follow(self, method: Filter, data: TrainingData) -> Estimate:
        (estimates,) = self._follow(method, data, len(data.time))
        return estimates

    def follow_in_chunks(self, method: Filter, data: TrainingData) -> Iterator[Estimate]:
        in_a_row = data.y.shape[-1] * (len(self._model.states) + len(data.y)) ** 2
        return self._follow(method, data, max(_NUMBERS_IN_A_CHUNK // in_a_row, 2))

    @torch.no_grad()
    def _follow(self, method: Filter, data: TrainingData, length: int) -> Iterator[Estimate]:
        _, rows, runs = data.y.shape
        driver = Driver(
            method, self._model, self._compiles(rows, method.footprint(self._model)), self._seed
        )
        u_now = data.u if sensors_of(self._model).has_feedthrough else None
        feed = Feed.lagged(Feed(data.time, None, data.u, data.y, u_now))
        state = driver.begin(Block(0, runs, runs))
        for first in range(0, rows, length):
            done = driver.follow(state, rows_of(feed, slice(first, first + length)))
            state = done.state
            yield pytrees.map_tensors(Tensor.double, done.outputs)

    def sample(self, usable: Tensor, count: int) -> Tensor:
        indices = usable.nonzero()[:, 0]
        if len(indices) < 2:
            raise InputError(f"Training on {self._plant.name} gave no finite examples to learn.")
        order = torch.randperm(len(indices), generator=self.generator)
        return indices[order[:count].to(indices.device)]

    def report(self, done: float, **figures: float) -> None:
        self._show(done, figures)
        if figures:
            self._checkpoint.curves.append({"done": done, **figures})
        self._checkpoint.write_if_due()

    def keep(self, name: str, tensors: Weights) -> None:
        self._checkpoint.keep(name, tensors)

    def recall(self, name: str) -> Weights:
        kept = self._checkpoint.recall(name)
        return {key: tensor.to(self._runtime.device) for key, tensor in kept.items()}

    def _compiles(self, rows: int, footprint: int = 0) -> bool:
        weight = _HEAVY_ROW if footprint >= _HEAVY_FOOTPRINT else 1
        return self._runtime.compile and repays_a_kernel(steps=weight * rows)
