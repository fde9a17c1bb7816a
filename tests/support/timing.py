"""A filter's steps alone, as the engine times them, in a form that pytest-benchmark can repeat."""

import timeit
from types import SimpleNamespace

import torch

from filterbench.bench import simulate
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine.blocks import Block, Plan
from filterbench.bench.engine.feed import Wiring
from filterbench.bench.engine.runner import Runner

# Not getrusage, whose peak a child process inherits from its parent.
PEAK_MB = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1024"


def block_size(plant, method, compile=True):
    runtime = Runtime.choose("cpu", threads=1, compile=compile)
    plan = Plan.choose(10**6, 100, len(plant.states), method.footprint(plant), runtime)
    return plan.lanes(method.footprint(plant), runtime)[0]


class Steps:
    def __init__(self, plant, method, runs, steps, compile=True, dtype=torch.float64, record=None):
        self.record = record or simulate(plant, runs=runs, steps=steps, compile=False)
        self.units = runs * steps
        model = plant.assumed_model().to("cpu", dtype)
        signals = SimpleNamespace(
            u=self.record.u.permute(2, 1, 0), y=self.record.y.permute(2, 1, 0)
        )
        wiring = Wiring(plant, model)
        u, y = (
            pick(signals).transpose(0, 1).to(dtype).contiguous()
            for pick in (wiring.inputs, wiring.outputs)
        )
        self._rows = [(model.time, u[row], y[row + 1]) for row in range(steps)]
        self._runner = runner = Runner(method, model, compile)
        self._first = Block(0, runs, runs), model.time, y[0]
        runner.start(*self._first)
        runner.warm_up(*self._rows[0])
        self._opening = runner._state
        assert runner.compiled == compile

    def __call__(self):
        """Return the mean at each row from 1, `(states, runs)`."""
        self._runner._state = self._opening
        with torch.inference_mode():
            return [self._runner.step(*row)[0] for row in self._rows]

    def best_seconds(self):
        return min(timeit.repeat(self, number=1, repeat=3))
