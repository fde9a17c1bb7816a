"""Ranking by chosen quantities, the recommendation, and the whole comparison as a command."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from filterbench.bench import Scenario, compare, estimate, simulate
from filterbench.bench.report.text import conclusions
from filterbench.bench.scoring.ranking import Case, RankedFilter, judge
from filterbench.bench.scoring.statistics import Interval
from filterbench.filters import KF, Persistence
from filterbench.plants import InputError, Linear
from support import EAGER, figures, read, scores

TWINS = Linear(A=np.eye(2), C=np.eye(2), x0=(0, 0), P0=1, Q=1, R=1)
SPECIALISTS = {"first": KF(q_scale=[1, 0.01]), "second": KF(q_scale=[100, 1])}
SIZE = {"runs": 32, "steps": 20}


def said(results):
    return " ".join(repr(results).split())


@pytest.mark.parametrize(
    ("rank", "best", "deciding"),
    [
        (None, "second", ["x1", "x2"]),
        (["x2", "x1"], "second", ["x1", "x2"]),
        ("x1", "first", ["x1"]),
        ("of_interest", "first", ["x1"]),
    ],
)
def test_only_the_ranked_quantities_decide(rank, best, deciding):
    results = compare(TWINS.replace(of_interest=["x1"]), SPECIALISTS, rank=rank, **SIZE, **EAGER)
    logs = {
        name: np.log([own["rmse", state] for state in deciding]).mean()
        for name, own in results.samples.items()
    }
    for name, own in logs.items():
        assert figures(results, name, "rmse_excess") == pytest.approx(
            100 * np.expm1(own - logs[best])
        )
    assert f"Take {best}: it is the most accurate." in said(results)
    assert ("add rank=of_interest" in said(results)) == (rank is None)
    assert len(figures(results, "first", "rmse_difference")) == 2


def test_outputs_are_ranked_by_their_predictions_on_a_log_too():
    record = simulate(TWINS, **SIZE)
    results = estimate(TWINS, SPECIALISTS | {"last": Persistence()}, record, rank="y1", **EAGER)
    assert figures(results, "first", "prediction_rmse_excess") == 0
    assert "The ranking goes by y1 alone." in said(results)


def test_tuning_aims_at_the_ranked_quantities():
    wrong = Scenario(model={"Q": [0.01, 100]})
    jobs = (
        compare(TWINS, KF(), scenario=wrong, tune=True, rank=state, runs=2, steps=12, **EAGER)
        for state in TWINS.states
    )
    chosen = [figures(results, "kf", "tuned").item() for results in jobs]
    assert np.log10(chosen) == pytest.approx([2, -2], abs=0.2)


@pytest.mark.parametrize(
    ("rank", "message"),
    [
        (["x3"], "Unknown quantity in rank"),
        (["x1", "y1"], "only states or only outputs"),
        ("of_interest", "names nothing as of_interest"),
        ([], "must be a list of names"),
    ],
)
def test_a_wrong_rank_is_refused(rank, message):
    with pytest.raises(InputError, match=message):
        compare(TWINS, KF(), rank=rank)


def entry(name, excess, reach=0.0, cost=1.0, nees=1.0, failed=0, runs=1000):
    own = {
        ("rmse", "x"): Interval(1 + excess / 100, 0, 9),
        ("rmse_excess", "all"): Interval(excess, excess - reach, excess + reach),
        ("ns_per_step", "all"): Interval(cost, 0.9 * cost, 1.1 * cost),
        ("nees", "all"): Interval(nees, 0.99 * nees, 1.01 * nees),
    }
    return RankedFilter(name, {}, {0: 0}, figures=own, runs=runs, failed=failed)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ([entry("a", 0), entry("b", 3, 1)], "Take a: it is the most accurate."),
        (
            [entry("a", 0), entry("b", 1, 2, cost=0.5)],
            "These tie: a and b. Take b, the cheapest of those that tie.",
        ),
        (
            [entry("a", 0), entry("b", 1, 2, cost=0.95)],
            "These tie: a and b. Take a: none that ties is clearly cheaper.",
        ),
        (
            [entry("a", 0), entry("b", 4, 9, cost=0.5)],
            "Too few runs to tell apart: a and b. So far a leads. Raise runs to settle it.",
        ),
        (
            [entry("a", 0, runs=1), entry("b", 30, np.nan, runs=1)],
            "One run cannot tell a lead from luck. So far a leads. Raise runs.",
        ),
        (
            [entry("a", 0), entry("b", 8, 1, cost=0.25), entry("c", 50, 1, cost=0.1)],
            "Take a: it is the most accurate. For 25% of the cost, b has 8% more error.",
        ),
        (
            [entry("a", 0), entry("b", -9, 1, failed=500)],
            "Take a: it is the most accurate. Passed over for losing more runs: b.",
        ),
        (
            [entry("a", 0, failed=3), entry("b", 3, 1)],
            "Take a: it is the most accurate. a lost 3 of 1,000 runs, which its scores omit.",
        ),
        (
            [entry("a", 0, nees=4), entry("b", 1, 2, cost=2)],
            "These tie: a and b. Take a, the cheapest of those that tie. a is overconfident: its "
            "NEES is 4, so its errors are about 2 times what it reports. As accurate, and not so: "
            "b.",
        ),
    ],
)
def test_the_recommendation(entries, words):
    case = Case({}, entries)
    judge(case, lambda job: {})
    assert (
        " ".join(conclusions.recommendation(case) + conclusions.cautions(case, case.pick)) == words
    )


@pytest.mark.slow
def test_shards_agree_and_the_printed_overrides_give_the_tuned_filter_again(cli):
    job = "run plant=linear filter=[kf,open_loop] runs=128 steps=6 scenario.truth.R.times=8"
    job = f"{job} bound=true rank=[x2] latency=false report=false".split()
    printed = cli(*job, "tune=[q_scale.x2,r_scale]", "out=whole")
    overrides = re.findall(r"^  (filter\.\S+)$", printed, re.M)
    stored = json.loads(Path("whole/run.json").read_text())["setup"]["tuning"]["kf"]["values"]
    assert {f"filter.kf.{path}={value:g}" for path, value in stored.items()} <= {*overrides}

    cli(*job, *overrides, "out=again")
    assert "times the Cramér-Rao bound" in " ".join(
        cli(*job, "tune=[q_scale.x2,r_scale]", "shards=2", "out=split").split()
    )
    whole, again, split = (scores(read(f"{n}/results.csv")) for n in ("whole", "again", "split"))
    whole, split = (table[table.metric != "tune_s"] for table in (whole, split))
    pd.testing.assert_frame_equal(split, whole, rtol=1e-9)
    assert again.equals(whole[whole.metric != "tuned"].reset_index(drop=True))


def test_a_log_has_no_truth_to_tune_on(cli):
    assert "use `fit`" in cli("estimate", "data=log.csv", "tune=true", fails=True)
