"""Physics that is not a function of one run's signals is named before the job."""

import itertools
import logging
import re
from types import SimpleNamespace

import pytest
import torch

from filterbench.bench import Stepper, compare, export
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.engine.checks import allowing_for_noise
from filterbench.filters import EKF, UKF
from filterbench.plants import ContinuousPlant, Plant
from support import custom_plant

CALLS = 0


def compiles(plant):
    return allowing_for_noise(Runtime.choose("cpu"), plant).compile


class Limited(Plant):
    states = outputs = ("a", "b")
    x0, P0, Q, R = (0, 0), 1e-3, 1e-3, 0.1

    def step(self, x, u, w):
        return x * 10 / x.norm().clamp(min=10)


def test_a_step_that_mixes_runs_once_a_limit_binds_is_named_with_its_line(caplog):
    compare(Limited(), UKF(), runs=2, steps=2, compile=False, latency=False)
    (warning,) = caplog.messages
    assert re.search(r"Limited.step mixes runs.*test_purity.py, line \d+: `return x \* 10", warning)


def test_a_stepper_and_an_export_name_it_too(caplog, tmp_path):
    Stepper(Limited(), UKF(), compile=False)
    export(Limited(), EKF(), tmp_path)
    assert caplog.text.count("Limited.step mixes runs") == 2


@pytest.mark.parametrize("method", ["step", "measure"])
@pytest.mark.parametrize(
    "physics",
    [
        lambda x: x - (x.max() - 5000).relu(),
        lambda x: torch.where((x < -50).any(), 0 * x, x),
        lambda x: torch.where(x > 300, x.mean(), x),
        lambda x: x + 0.01 * x.roll(1),
    ],
)
def test_other_ways_to_mix_runs(physics, method, caplog):
    compiles(custom_plant(**{"step": lambda x, w: x, method: lambda x, *w: physics(x)}))
    assert f"Custom.{method} mixes runs" in caplog.text


def test_runs_that_share_a_limit_on_their_inputs(caplog):
    class Header(ContinuousPlant):
        states, outputs, inputs = ("level",), ("level",), ("feed",)
        x0, P0, Q, R = 1, 1, 1, 1

        def derivative(self, x, u, w):
            return (u[0] / (u.sum() / 1e5).clamp(min=1) - x[0],)

    compiles(Header())
    assert re.search(r"Header.derivative mixes runs.*u.sum\(\)", caplog.text)


def on_self(self):
    self.calls += 1


def on_class(self):
    type(self).calls += 1


def in_a_global(self):
    global CALLS
    CALLS += 1


def in_a_closure(count=0):
    def tick(self):
        nonlocal count
        count += 1

    return tick


@pytest.mark.parametrize(
    ("tick", "name"),
    [
        (on_self, "self.calls"),
        (on_class, "Counting.calls"),
        (in_a_global, "CALLS"),
        (in_a_closure(), "count"),
        (lambda self: self._history.append(1), "Counting._history"),
        (lambda self: next(self._box.ticks), "Counting._box.ticks"),
        (lambda self: self.wear.add_(1e-9), "self.wear"),
    ],
)
def test_a_counter_that_has_no_effect_yet_is_named_and_kept_from_kernels(tick, name, caplog):
    class Counting(Plant):
        states = outputs = ("x",)
        x0, P0, Q, R = 0, 1, 1, 1
        calls, wear = 0, torch.zeros(())
        _history, _box = [], SimpleNamespace(ticks=itertools.count())

        def step(self, x, u, w):
            tick(self)
            return 0.9 * x + (self.calls > 10**6)

    assert not compiles(Counting())
    assert f"Counting.step remembers earlier calls: each changes `{name}`" in caplog.text


def test_a_list_whose_length_is_the_counter(caplog):
    calls = []
    assert not compiles(custom_plant(lambda x, w: calls.append(1) or x + (len(calls) > 10**6)))
    assert "each changes `calls`" in caplog.text


@pytest.mark.parametrize("keep", [lambda old, new: new, max])
def test_a_remembered_last_value_or_peak_is_named(keep, caplog):
    kept = [0.0]

    def step(x, w):
        has_tripped, kept[0] = kept[0] > 100, keep(kept[0], float(x.max()))
        return x + has_tripped

    assert not compiles(custom_plant(step))
    assert re.search("Custom.step .* remembers earlier calls", caplog.text)


def test_caches_scratch_values_logging_and_solvers_are_pure(caplog):
    logger, cache, shapes = logging.getLogger("own"), {}, []

    class Tidy(Limited):
        def step(self, x, u, w):
            logger.debug("stepping")
            shapes.append(x.shape)
            self._size = x.norm(dim=0).clamp(min=10)
            root = torch.ones_like(self._size)
            while (root * root - self._size).abs().max() > 1e-12:  # for ever, if x is huge
                root = (root + self._size / root) / 2
            return x * cache.setdefault(x.dtype, torch.tensor(3.0)) / root

    assert compiles(Tidy())
    assert not caplog.text
