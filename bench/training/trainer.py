"""What a filter is handed while it learns: simulated data, a closed loop and a progress bar."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from filterbench.bench.core.runtime import Runtime
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.data.simulation import Simulation
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Feed, Wiring
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.learned_filter import TrainingData
from filterbench.plants import nests
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant

_ROWS_WORTH_A_KERNEL = 200


class SimulatingTrainer:
    def __init__(
        self,
        plant: Plant,
        model: Plant,
        seed: int,
        runtime: Runtime,
        advance: Callable[[float], None],
    ) -> None:
        self.generator = torch.Generator().manual_seed(seed)
        self.curves: list[dict[str, float]] = []
        self._plant, self._model, self._seed = plant, model, seed
        self._runtime, self._advance, self._done = runtime, advance, 0.0

    def simulate(self, purpose: str, runs: int, steps: int | None = None) -> TrainingData:
        plant = self._plant.training_plant(runs)
        rows = (steps or plant.steps) + 1
        runtime = replace(self._runtime, compile=self._compiles(rows))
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

    @torch.no_grad()
    def follow(self, method: Filter, data: TrainingData) -> Estimate:
        _, rows, runs = data.y.shape
        driver = Driver(method, self._model, self._compiles(rows), self._seed)
        feed = Feed.lagged(Feed(data.time, None, data.u, data.y))
        estimates = driver.follow(driver.begin(Block(0, runs, runs)), feed).outputs
        return nests.map_tensors(Tensor.double, estimates)

    def sample(self, usable: Tensor, count: int) -> Tensor:
        indices = usable.nonzero()[:, 0]
        if len(indices) < 2:
            raise InputError(f"Training on {self._plant.name} gave no finite examples to learn.")
        order = torch.randperm(len(indices), generator=self.generator)
        return indices[order[:count].to(indices.device)]

    def report(self, done: float, **figures: float) -> None:
        self._advance(done - self._done)
        self._done = done
        if figures:
            self.curves.append({"done": done, **figures})

    def _compiles(self, rows: int) -> bool:
        return self._runtime.compile and rows >= _ROWS_WORTH_A_KERNEL
