"""A user's own files, as text."""

PLANT = """\
import os
import signal
from pathlib import Path

from filterbench.plants import Plant
from tank_constants import DRAIN


class Tank(Plant):
    states = outputs = ("level",)
    x0, P0, Q, R = 0.0, 1.0, 0.1, 1.0
    runs, steps = 8, 6
    gain = 1.0
    uncertain = ("gain",)

    def step(self, x, u, w):
        if x.shape[-1] == self.runs and (trap := Path(f"trap-{self.gain}")).exists():
            os.kill(os.getpid(), getattr(signal, trap.read_text()))
        if isinstance(self.gain, float) and self.gain < 0:
            raise ArithmeticError("<b>negative</b> gain")
        return self.gain * DRAIN * x
"""
RAISING_LINE = 20

FILTER = """\
from dataclasses import dataclass

from filterbench.filters import Estimate, Filter


@dataclass(frozen=True)
class Smoother(Filter):
    weight: float = 0.5

    def start(self, model, y):
        return y, Estimate(mean=y)

    def step(self, model, state, u, y):
        mean = state + self.weight * (y - state)
        return mean, Estimate(mean=mean)
"""


def write(folder):
    """A job whose `plant.gain` is G gets the signal named in the file `trap-G`, if there is one."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tank.py").write_text(PLANT)
    (folder / "tank_constants.py").write_text("DRAIN = 0.9\n")
    (folder / "smoother.py").write_text(FILTER)
