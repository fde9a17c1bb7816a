"""What a filter is handed while it learns: simulated data, a closed loop and a progress bar."""

import dataclasses
from collections.abc import Callable

import torch
from torch import Tensor

from filterbench.bench.core.runtime import Runtime
from filterbench.bench.core.scenario import Scenario
from filterbench.bench.data.simulation import Simulation
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.feed import Wiring
from filterbench.bench.engine.runner import Runner
from filterbench.filters.filter import Estimate, Filter
from filterbench.filters.learned_filter import TrainingData
from filterbench.plants.errors import InputError
from filterbench.plants.plant import Plant


class SimulatingTrainer:
    def __init__(
        self, plant: Plant, model: Plant, seed: int, advance: Callable[[float], None]
    ) -> None:
        self.generator = torch.Generator().manual_seed(seed)
        self.curves: list[dict[str, float]] = []
        self._plant, self._model, self._seed = plant, model, seed
        self._advance, self._done = advance, 0.0

    def simulate(self, purpose: str, runs: int, steps: int | None = None) -> TrainingData:
        plant = self._plant.training_plant(runs)
        runtime = Runtime.choose("cpu", compile=False)
        plan = Plan.choose(runs, (steps or plant.steps) + 1, len(plant.states), 1, runtime)
        plan = dataclasses.replace(plan, block_size=runs)
        simulation = Simulation(
            plant, Scenario(), self._seed, plan, runtime.device, f"training/{purpose}/"
        )
        with torch.no_grad():
            chunks = list(simulation.chunks(Block(0, runs, runs)))
        wiring = Wiring(plant, self._model)
        return TrainingData(
            time=torch.cat([chunk.time for chunk in chunks]),
            u=torch.cat([wiring.inputs(chunk) for chunk in chunks], dim=1),
            y=torch.cat([wiring.outputs(chunk) for chunk in chunks], dim=1),
            truth={name: torch.cat([c.truth[name] for c in chunks]) for name in chunks[0].truth},
        )

    @torch.no_grad()
    def follow(self, method: Filter, data: TrainingData) -> Estimate:
        u, y = (signal.transpose(0, 1).contiguous() for signal in (data.u, data.y))
        runs = y.shape[-1]
        runner = Runner(method, self._model, compile=False, seed=self._seed)
        estimates = [runner.start(Block(0, runs, runs), data.time[0], y[0])]
        runner.warm_up(data.time[0], u[0], y[1])
        estimates += map(runner.step, data.time, u, y[1:])
        return runner.stack(estimates)

    def sample(self, usable: Tensor, count: int) -> Tensor:
        indices = usable.nonzero()[:, 0]
        if len(indices) < 2:
            raise InputError(f"Training on {self._plant.name} gave no finite examples to learn.")
        return indices[torch.randperm(len(indices), generator=self.generator)[:count]]

    def report(self, done: float, **figures: float) -> None:
        self._advance(done - self._done)
        self._done = done
        if figures:
            self.curves.append({"done": done, **figures})
