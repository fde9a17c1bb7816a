"""A filter's steps alone, as a job times them, in a form that pytest-benchmark can repeat."""

import numpy as np
import torch

from filterbench.bench import simulate
from filterbench.bench.compiler.runtime.signals import row_at, rows_of
from filterbench.bench.data.timeline import Timeline
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Wiring

# Not getrusage, whose peak a child process inherits from its parent.
PEAK_MB = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1024"


class Steps:
    def __init__(self, plant, method, runs, steps, compile=True):
        self.record, self.units = simulate(plant, runs=runs, steps=steps), runs * steps
        model, block = plant.assumed_model().to("cpu", torch.float64), Block(0, runs, runs)
        chunks = Timeline.of(self.record, plant, plant.dt).chunks(plant, block, steps + 1)
        ((_, feed),) = Wiring(plant, model).feeds(chunks, torch.float64)
        self._driver = driver = Driver(method, model, compile)
        self._state, _ = driver.start(driver.begin(block), row_at(feed, 0))
        self._feed = rows_of(feed, slice(1, None))
        self()
        self.compiled = driver.scan.compiled

    def __call__(self):
        """Return the mean, or else the prediction, from row 1 on: `(runs, time, channels)`."""
        with torch.inference_mode():
            _, estimate, seconds, steps = self._driver.follow(self._state, self._feed)
        self._nanoseconds = 1e9 * seconds / steps
        return (estimate.predicted if estimate.mean is None else estimate.mean).permute(2, 1, 0)

    def nanoseconds(self):
        self()
        return self._nanoseconds

    def operations(self):
        return self._driver.scan.operations(self._state, self._feed)


def in_turns(timers, rounds):
    """Return each timer's least figure. Taking turns, they share any drift in speed."""
    figures = np.array([[timer() for timer in timers.values()] for _ in range(rounds)])
    return dict(zip(timers, figures.min(0), strict=True))


def rmse(record, means):
    return np.sqrt(((np.asarray(means) - record.x[:, 1:].numpy()) ** 2).mean(1)).mean(0)
