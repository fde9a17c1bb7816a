"""The adaptive neural state filter of Parlos, Menon and Atiya (2002), trained off line."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from filterbench.filters.capabilities import declare
from filterbench.filters.filter import Estimate
from filterbench.filters.learned_filter import LearnedFilter, Trainer, Weights
from filterbench.filters.neural.adaptive.windows import TrainingWindows
from filterbench.filters.neural.adaptive.wiring import Memory, Networks, NetworkWiring
from filterbench.filters.neural.learning.network import Scaling, load_layers, store_layers
from filterbench.filters.neural.learning.selection import best_weights
from filterbench.plants.checks import as_count, as_number
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.numerics.channels import with_run_axis
from filterbench.plants.plant import Plant

_HIDDEN = ("state_hidden", "output_hidden", "update_hidden")
_DELAYS = ("y_delays", "u_delays", "state_error_delays", "output_error_delays", "innovation_delays")
_BATCHES_BETWEEN_CHECKS = 50


@declare(modes=False)
@dataclass(frozen=True, kw_only=True)
class AdaptiveNN(LearnedFilter):
    """Two networks correct the model's predictions, and a third takes the place of the gain.

    x' = f_NN(f(x, u)), y' = h_NN(h(f(x, u))) and x <- K_NN(x', y, y - y'), each with delay lines.
    They estimate `states`: by default the plant's states of interest, or else those that no sensor
    reads. Training takes `forced_batches` of single steps from `records` simulated runs, and then
    `feedback_batches` of `window` steps in closed loop.
    """

    states: Sequence[str] | None = None
    state_hidden: int = 10
    output_hidden: int = 5
    update_hidden: int = 9
    y_delays: int = 1
    u_delays: int = 1
    state_error_delays: int = 1
    output_error_delays: int = 1
    innovation_delays: int = 1

    records: int = 10
    record_steps: int | None = None
    forced_batches: int = 100
    feedback_batches: int = 250
    window: int = 20
    learning_rate: float = 1e-2

    shape_options: ClassVar[tuple[str, ...]] = ("states", *_HIDDEN, *_DELAYS)

    def check(self, model: Plant) -> None:
        super().check(model)
        for option in (*_HIDDEN, *_DELAYS, "records", "window"):
            as_count(f"{self.name}.{option}", getattr(self, option))
        for option in ("forced_batches", "feedback_batches"):
            as_count(f"{self.name}.{option}", getattr(self, option), 0)
        if self.record_steps is not None:
            as_count(f"{self.name}.record_steps", self.record_steps, 4)
        as_number(f"{self.name}.learning_rate", self.learning_rate, 0)
        self._indices(model)

    def footprint(self, model: Plant) -> int:
        return 8 * len(model.states) + sum(self._counts(_HIDDEN))

    def train(self, model: Plant, trainer: Trainer) -> Weights:
        steps = None if self.record_steps is None else int(self.record_steps)
        data = trainer.simulate("records", int(self.records), steps)
        if len(data.time) < 5:
            raise InputError(f"{model.name} runs too briefly to learn from. Set record_steps.")
        windows = TrainingWindows(model, data, self._indices(model), self._counts(_DELAYS))
        networks = windows.first_networks(self._counts(_HIDDEN), trainer.generator)
        tensors = [layer for layers in networks for layer in layers]
        lengths = [1] * int(self.forced_batches) + [int(self.window)] * int(self.feedback_batches)
        optimiser = torch.optim.Adam(tensors, self.learning_rate)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, len(lengths))
        validated = []

        def validate(done: float) -> None:
            with torch.no_grad():
                loss = windows.loss(networks, windows.held_out()).item()
            validated.append((loss, _store(windows.wiring, networks)))
            trainer.report(done, validation_loss=loss)

        validate(0)
        for batch, length in enumerate(lengths, 1):
            optimiser.zero_grad()
            windows.loss(networks, windows.batch(length, trainer.generator)).backward()
            if not torch.nn.utils.clip_grad_norm_(tensors, 1.0).isfinite():
                optimiser.zero_grad()  # a window left the region where the model holds
            optimiser.step()
            schedule.step()
            if batch % _BATCHES_BETWEEN_CHECKS == 0 or batch == len(lengths):
                validate(batch / len(lengths))
        return best_weights(self.name, validated)

    def start(self, model: Plant, y: Tensor) -> tuple[Any, Estimate]:
        memory = self.wiring(model).begin(model, y)
        predicted = model.observe(with_run_axis(model.x0, 1)).expand_as(y)
        return memory, Estimate(mean=memory.x, predicted=predicted)

    def step(self, model: Plant, state: Any, u: Tensor, y: Tensor) -> tuple[Any, Estimate]:
        wiring, networks = self.wiring(model), self.networks()
        memory: Memory = state
        prediction = wiring.predict(model, networks, memory.lines, model.advance(memory.x, u), u)
        memory, _ = wiring.update(model, networks, prediction, y)
        return memory, Estimate(mean=memory.x, predicted=wiring.y.undo(prediction.output))

    def wiring(self, model: Plant) -> NetworkWiring:
        scalings = (Scaling.load(self.learned, name) for name in "xyu")
        return NetworkWiring(self._indices(model), self._counts(_DELAYS), *scalings)

    def networks(self) -> Networks:
        return Networks(*(load_layers(self.learned, name) for name in Networks._fields))

    def _counts(self, options: Sequence[str]) -> list[int]:
        return [int(getattr(self, option)) for option in options]

    def _indices(self, model: Plant) -> list[int]:
        if self.states is None:
            every = range(len(model.states))
            wanted = [i for i in every if model.states[i] in model.of_interest]
            return wanted or [i for i in every if i not in (model.sensed_states or ())] or [*every]
        if not isinstance(self.states, list | tuple) or not self.states:
            raise InputError(f"{self.name}.states must be a list of names, not {self.states!r}.")
        for name in self.states:
            if name not in model.states:
                raise unknown_name(f"state in {self.name}.states:", name, model.states)
        return [index for index, name in enumerate(model.states) if name in self.states]


def _store(wiring: NetworkWiring, networks: Networks) -> Weights:
    weights = wiring.x.store("x") | wiring.y.store("y") | wiring.u.store("u")
    for name, layers in networks._asdict().items():
        weights |= store_layers(name, layers)
    return weights
