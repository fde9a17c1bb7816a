import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from filterbench.bench import Results, compare, distil, train
from filterbench.bench.api import distilling
from filterbench.bench.jobs.distillation import Findings, cheapest_rival, smallest_network
from filterbench.bench.report.page import distillation
from filterbench.filters import EKF, KF, PF, UKF, Distilled, OpenLoop
from filterbench.filters.neural.learning.selection import best_weights
from filterbench.plants import Cstr, InputError, Linear
from support import catalogue, figures

PLANT = Linear(steps=12)
QUICK = {"teacher": KF(), "samples": 4000, "training_runs": 128}
NETWORKS = {
    "raw": Distilled(layers=[2, 1], epochs=1, **QUICK),
    "taught": Distilled(layers=[6, 4], epochs=60, **QUICK),
}


@pytest.fixture(scope="module")
def found():
    rivals = {"ukf": UKF(), "blind": OpenLoop()}
    return distil(PLANT, NETWORKS | rivals, runs=64, seed=3, compile=False)


def table(**rows):
    columns = ["excess", "operations", "ns_per_step", "latency_us", "failed", "train_s"]
    return pd.DataFrame(rows.values(), list(rows), columns, float)


def test_the_choice_is_made_on_other_runs_than_the_score(found):
    assert found.network == NETWORKS["taught"]
    rows = found.table.set_index(["stage", "filter"])
    for stage, seed in (("final", 3), ("validation", 4)):
        filters = {"kf": KF(), "taught": found.network}
        plain = compare(PLANT, filters, runs=64, seed=seed, latency=False)
        teacher = figures(plain, "kf", "rmse")
        excess = 100 * (figures(plain, "taught", "rmse") / teacher - 1)
        own = rows.loc[stage, "taught"]
        assert own.excess == pytest.approx(excess.max())
        assert own.distance == pytest.approx(
            100 * max(figures(plain, "taught", "r_armse") / teacher)
        )
        ours, theirs = (plain.samples[name]["rmse", own.quantity] for name in ("taught", "kf"))
        edges = 100 * np.array(stats.ttest_rel(ours, theirs).confidence_interval()) / theirs.mean()
        assert [own.excess_low, own.excess_high] == pytest.approx(edges)
    assert rows.loc["float32"].role.to_dict() == {
        "kf": "teacher",
        "ukf": "cheapest tie",
        "taught": "chosen",
    }


def test_the_smallest_network_that_is_close_enough_and_never_fails_is_chosen():
    rows = {"large": (0.1, 900, 9, 9, 0, 1), "far": (1.1, 100, 1, 1, 0, 1)}
    rows |= {"fragile": (0, 200, 2, 2, 1, 1), "teacher": (0, 10, 1, 1, 0, math.nan)}
    assert smallest_network(table(**rows, small=(0.9, 300, 3, 3, 0, 1)), "teacher") == "small"
    assert smallest_network(table(**rows | {"large": (5, 900, 9, 9, 0, 1)}), "teacher") == "far"


def test_a_rival_ties_within_the_tolerance_or_if_it_matches_the_network():
    rows = {"teacher": (0, 9, 900, 9, 0, 0), "close": (0.9, 9, 50, 9, 0, 0)}
    rows |= {"cheap": (3, 9, 5, 9, 0, 0), "good": (0.2, 1, 1, 1, 0, 1), "poor": (4, 1, 1, 1, 0, 1)}
    assert cheapest_rival(table(**rows), "teacher", "good", ["close", "cheap"]) == "close"
    assert cheapest_rival(table(**rows), "teacher", "poor", ["close", "cheap"]) == "cheap"
    assert cheapest_rival(table(**rows), "teacher", "good", ["cheap"]) is None


def test_payback_and_losses_in_plain_words():
    rows = {"ukf": (0, 9, 300, 3, 0, 0), "ekf": (0, 9, 80, 0.5, 0, 0), "net": (0, 9, 100, 1, 0, 6)}
    scored, alike = table(**rows), table(**rows | {"ukf": (0, 9, 100, 3, 0, 0)})
    found = Findings("ukf", "net", True, "ekf", scored.loc[["net"]], scored, alike)
    assert found.payback("ukf", "ns_per_step") == pytest.approx(3e7)
    assert found.payback("ukf", "latency_us") == pytest.approx(3e6)
    assert found.payback("ekf", "ns_per_step") == math.inf
    lines = [line for other in ("ukf", "ekf") for line in distillation._against(found, other)]
    assert [line.text for line in (*lines, *distillation._precision(found))] == [
        "Against ukf, its teacher, it is 3 times as fast in a batch and 3 times as fast for one "
        "run.",
        "The network loses to ekf, the cheapest classical filter that ties: it is no faster in a "
        "batch or for one run. Use ekf.",
        "With both in float32, the network is no faster than ukf in a batch.",
    ]


def test_the_usual_sizes_and_rivals():
    teacher, networks, rivals = distilling._contestants({"n": Distilled(teacher=PF(90))}, Cstr())
    assert teacher == {"pf": PF(90)}
    assert list(networks) == ["n_4x2", "n_8x4", "n_16x8", "n_16x16x8", "n_32x32x16"]
    assert list(rivals) == ["ekf", "ukf", "icukf", "pf_9", "pf_30"]


def test_a_network_that_diverges_is_left_out(caplog):
    class Diverging(Distilled):
        def train(self, model, trainer):
            return best_weights(self.name, [(math.nan, {})])

    wild = {"wild": Diverging(teacher=KF(), layers=[2, 1])}
    options = {"runs": 2, "compile": False, "dtype": "float32"}
    assert distil(PLANT, wild | {"raw": NETWORKS["raw"]}, **options).network == NETWORKS["raw"]
    assert "wild is left out" in caplog.text
    with pytest.raises(InputError, match="No network stays finite on linear"):
        distil(PLANT, wild)


def test_what_it_refuses():
    with pytest.raises(InputError, match="needs a network, such as nn_ukf"):
        distil(PLANT, EKF())
    with pytest.raises(InputError, match="one teacher at a time"):
        distil(PLANT, [Distilled(), Distilled(teacher=EKF())])


def test_the_command_says_that_a_poor_network_is_poor_and_stores_an_ordinary_job(cli):
    options = [f"filter.nn_ukf.{key}={value}" for key, value in catalogue.QUICK["nn_ukf"].items()]
    options += ["filter.nn_ukf.save=net.safetensors"]
    printed = cli("distil", "plant=linear", "runs=8", "steps=6", "compile=false", "out=o", *options)
    assert "No network came within 1% of ukf's RMSE on the validation runs" in printed
    assert set(Results.load("o").table["filter"]) == {"ukf", "kf", "ekf", "nn_ukf"}
    assert set(pd.read_csv("o/distillation.csv").stage) == {"validation", "final", "float32"}
    assert "No network came within" in Path("o/report.html").read_text(encoding="utf-8")
    assert Path("o/report_files/network_against_teacher.png").stat().st_size
    assert train(Linear(), Distilled(weights="net.safetensors")).is_trained
    cli("run", "plant=linear", "filter=kf", "runs=2", "steps=2", "report=false", "out=o")
    assert not Path("o/distillation.csv").exists()
