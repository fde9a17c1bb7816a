import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pandas as pd
import pytest
import safetensors.torch
import torch

from filterbench.bench import Scenario, compare, simulate, train
from filterbench.bench.training import weights_file
from filterbench.bench.training.trainer import SimulatingTrainer
from filterbench.filters import KF, Distilled, Estimate
from filterbench.filters.learned_filter import LearnedFilter
from filterbench.plants import Cstr, InputError, Linear, Plant
from support import figures

TRAININGS = []


@dataclass(frozen=True, kw_only=True)
class Memoriser(LearnedFilter):
    size: int = 1
    shape_options = ("size",)

    def train(self, model, trainer):
        TRAININGS.append(self)
        time.sleep(0.02)
        trainer.report(1, loss=0.5)
        return {purpose: trainer.simulate(purpose, 3, 2).y for purpose in ("first", "second")}

    def start(self, model, y):
        return (), Estimate(predicted=torch.zeros_like(y) + self.learned["first"][0, 1, 0])

    def step(self, model, state, u, y):
        return self.start(model, y)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    TRAININGS.clear()
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_training_shares_no_data_with_scoring_or_each_other():
    learned = train(Linear(), Memoriser()).learned
    values = torch.cat(
        [s.flatten() for s in (*learned.values(), simulate(Linear(), runs=3, steps=2).y)]
    )
    assert len(values.unique()) == 27


def test_the_cache_is_keyed_by_what_the_weights_depend_on():
    size = {"runs": 2, "steps": 2}
    first = compare(Linear(), [Memoriser(), KF()], **size)
    again = compare(Linear(runs=9), Memoriser(), seed=5, scenario=Scenario(truth={"R": 9}), **size)
    assert len(TRAININGS) == 1
    assert figures(again, "memoriser", "train_s") == figures(first, "memoriser", "train_s") > 0
    assert again.training["memoriser"].curves.loss.tolist() == [0.5]
    for plant, options in ((Linear(R=2), {}), (Linear(), {"seed": 1}), (Linear(), {"size": 2})):
        train(plant, Memoriser(**options))
    assert len(TRAININGS) == 4


def test_parallel_jobs_train_once(cache):
    with ThreadPoolExecutor(4) as pool:
        trained = list(pool.map(lambda _: train(Linear(), Memoriser()), range(4)))
    assert len(TRAININGS) == 1
    assert all(torch.equal(t.learned["first"], trained[0].learned["first"]) for t in trained)
    assert sorted(path.suffix for path in cache.iterdir() if path.suffix != ".lock") == [
        ".safetensors"
    ]


def test_a_corrupt_cache_is_trained_again(cache, caplog):
    train(Linear(), Memoriser())
    (path,) = cache.glob("*.safetensors")
    path.write_bytes(path.read_bytes()[:50])
    train(Linear(), Memoriser())
    assert len(TRAININGS) == 2
    assert "is corrupt" in caplog.text


def test_a_cache_that_cannot_be_written_costs_only_the_caching(cache, caplog):
    cache.write_text("a file in the way")
    assert train(Linear(), Memoriser()).is_trained
    assert "cannot be cached" in caplog.text


@pytest.mark.parametrize("stop", [3, 9], ids=["in the first attempt", "in the second"])
def test_a_stopped_training_carries_on_to_the_same_weights(stop, cache, monkeypatch, caplog):
    training = "filterbench.filters.neural.distilled.default_training"
    monkeypatch.setattr(f"{training}.usual_epochs", lambda model: 4)
    monkeypatch.setattr(f"{training}.SECOND_EPOCHS", 8)
    caplog.set_level("INFO")
    plant = Linear(steps=8)
    student = Distilled(teacher=KF(), layers=[3, 2], samples=600, training_runs=16)
    whole = compare(plant, student, runs=2, latency=False).training["nn_kf"]
    expected, dones = weights_file.read(whole.weights).weights, list(whole.curves.done)
    assert "nn_kf: 50% trained, validation error" in caplog.text
    assert len(dones) == 4 + 8
    whole.weights.unlink()

    reported, report = [], SimulatingTrainer.report

    def stopping_once(trainer, done, **curves):
        report(trainer, done, **curves)
        reported.append(done)
        if len(reported) == stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(SimulatingTrainer, "report", stopping_once)
    monkeypatch.setattr("filterbench.bench.training.checkpoint._SECONDS_BETWEEN", 0)
    with pytest.raises(KeyboardInterrupt):
        train(plant, student)
    (checkpoint,) = cache.glob("*.checkpoint")
    content = checkpoint.read_bytes()
    torch.testing.assert_close(train(plant, student).learned, expected, rtol=0, atol=0)
    assert reported == dones
    assert whole.curves.equals(pd.DataFrame(weights_file.read(whole.weights).curves))
    assert not checkpoint.exists()

    whole.weights.unlink()
    checkpoint.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    monkeypatch.setattr(SimulatingTrainer, "report", report)
    torch.testing.assert_close(train(plant, student).learned, expected, rtol=0, atol=0)
    assert "Training from the start" in caplog.text


def test_weights_by_path(tmp_path, caplog):
    path = tmp_path / "net.safetensors"
    saved = train(Linear(), Memoriser(seed=3, save=str(path)))
    loaded = train(Linear(R=5), Memoriser(weights=str(path)))
    torch.testing.assert_close(loaded.learned, saved.learned)
    assert len(TRAININGS) == 1
    assert "trained on another plant: plant.R was [[0.1]], not [[5.0]]" in caplog.text

    def refused(message, plant=None, **options):
        with pytest.raises(InputError, match=message):
            train(plant or Linear(), Memoriser(**options))

    refused("holds other weights", save=str(path))
    refused("model.name was linear, not cstr", Cstr(), weights=str(path))
    refused("filter.size was 1, not 2", weights=str(path), size=2)
    refused("There is no weights file", weights="absent")
    content = path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    refused("do not match their checksum", weights=str(path))
    path.write_bytes(content.replace(rb"format\": 2", rb"format\": 7"))
    refused("has format 7", weights=str(path))
    safetensors.torch.save_file({"w": torch.ones(1)}, path)
    refused("not filterbench weights", weights=str(path))


POLE = 0.9


class Lag(Plant):
    states = outputs = ("x",)
    x0, P0, Q, R = 1.0, 0.0, 0.0, 0.0

    def step(self, x, u, w):
        return POLE * x


def test_weights_follow_a_global_that_the_plant_reads(monkeypatch):
    for pole in (0.9, -0.9, 0.9):
        monkeypatch.setitem(globals(), "POLE", pole)
        assert train(Lag(), Memoriser()).learned["first"][0, 1, 0] == pole
    assert len(TRAININGS) == 2


@dataclass(frozen=True, kw_only=True)
class Initialised(Memoriser):
    def train(self, model, trainer):
        layer = torch.nn.Linear(3, 8)
        return {"first": torch.nn.functional.dropout(layer.weight.detach())}


def test_the_seed_reaches_torchs_own_generator_and_leaves_it_as_it_was():
    weights = []
    for size, seed in enumerate((4, 4, 5)):  # another size, so that none comes from the cache
        torch.rand(1)
        before = torch.get_rng_state()
        weights.append(train(Linear(), Initialised(size=size, seed=seed)).learned["first"])
        assert torch.equal(torch.get_rng_state(), before)
    assert torch.equal(weights[0], weights[1])
    assert not torch.equal(weights[0], weights[2])
