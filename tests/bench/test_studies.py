from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from filterbench.bench import compare, reproduce, studies
from filterbench.bench.core import builders
from filterbench.bench.studies import claims
from filterbench.filters import KF
from filterbench.plants import Linear
from support import catalogue


def judged(low=0.9, /, **claim):
    rows = [("a", "rmse", "x", 2.0, 1.8, 2.2), ("b", "rmse", "x", 1.0, low, 1.1)]
    job = SimpleNamespace(
        table=pd.DataFrame(
            rows, columns=["filter", "metric", "variable", "value", "ci_low", "ci_high"]
        ),
        samples={"a": {("rmse", "x"): np.arange(101.0)}, "b": {("rmse", "x"): np.full(101, 74.5)}},
    )
    return claims.judge("s", [{"claim": "c", "ours": "job/a/rmse/x"} | claim], {"job": job})


@pytest.mark.parametrize(
    ("rule", "passes", "fails"),
    [("at_most", 1.85, 1.75), ("at_least", 2.15, 2.25), ("inside", 2.1, 2.3), ("near", 2.7, 2.8)],
)
def test_each_rule_can_go_either_way(rule, passes, fails):
    table = judged(rule=rule, across={"case": [1, 2]}, paper=[passes, fails])
    assert table.verdict.tolist() == ["reproduced", "not reproduced"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"over": "job/b/rmse/x", "scale": 100}, (200, 180 / 1.1, 220 / 0.9)),
        ({"statistic": "single_run"}, (50, 2.5, 97.5)),
        ({"statistic": "median"}, (50, 40, 60)),
        ({"minus": "job/b/rmse/x"}, (-24.5, -30.284229, -18.715771)),
        ({"minus": "job/b/rmse/x", "absolute": True}, (24.5, 18.715771, 30.284229)),
        ({"statistic": "failed"}, (0, 0, 1 - 0.025 ** (1 / 101))),
    ],
)
def test_statistics(options, expected):
    row = judged(rule="calibrated", paper=0, **options).iloc[0]
    assert (row.ours, row.ci_low, row.ci_high) == pytest.approx(expected)
    assert row.verdict == "calibrated"


@pytest.mark.parametrize(("low", "verdict"), [(-0.1, "not comparable"), (1e-9, "reproduced")])
def test_an_unbounded_interval_is_no_evidence(low, verdict):
    row = judged(low, rule="at_least", paper=5, over="job/b/rmse/x").iloc[0]
    assert (row.verdict, "unbounded" in row.rule) == (verdict, low < 0)


@pytest.mark.parametrize(("compiled", "verdict"), [([], "reproduced"), (["a"], "not comparable")])
def test_times_on_different_engines_make_no_ratio(compiled, verdict):
    job = compare(Linear(), {"a": KF(), "b": KF()}, runs=2, steps=2, latency=False, compile=False)
    job = replace(job, setup=job.setup._replace(compiled=compiled))
    claim = {"claim": "c", "ours": "j/a/ns_per_step", "over": "j/b/ns_per_step", "paper": 1e9}
    job.table[["ci_low", "ci_high"]] = np.nan  # the jitter of so short a job may reach zero
    (found,) = claims.judge("s", [claim | {"rule": "at_most"}], {"j": job}).verdict
    assert found == verdict


@pytest.mark.parametrize("changes", [[], ["runs=4"], ["steps=9", "filter.pf.particles=5"]])
def test_a_changed_study_says_so_beside_its_verdicts(cli, monkeypatch, no_plots, changes):
    job = compare(Linear(), KF(), runs=2, steps=2, latency=False)
    done = studies.Reproduction(
        "A paper.", judged(rule="inside", paper=2), job.table, {}, {"a": job}
    )
    monkeypatch.setattr(studies, "reproduce", lambda name, **options: done)
    printed = cli("reproduce", "study=cadini", "out=o", *changes)
    for text in (printed, Path("o/report.html").read_text()):
        assert (f"it ran with {', '.join(changes)}" in text) == bool(changes)


def test_the_share_of_runs_in_an_order():
    table = judged(rule="at_least", paper=1, ordered=["job/a/rmse/x", "job/b/rmse/x"])
    assert (table.ours[0], table.verdict[0]) == (75 / 101, "not reproduced")


@pytest.mark.parametrize(
    ("name", "steps"),
    [("dev", 3), ("cadini", 30), ("vellayikot", 3), ("parlos", 3), ("izzeldin", 4)],
)
def test_every_claim_and_figure_finds_its_job(name, steps):
    study = reproduce(name, runs=3, steps=steps, compile=False, filter_options=catalogue.QUICK)
    assert set(study.table.scenario) == set(builders.builtin("study", name)["jobs"])
    assert study.claims.claim.is_unique
    assert not study.claims.claim.str.contains("{").any()
    assert study.claims.ours.notna().mean() > 0.9
    assert len(study.figures) == len(builders.builtin("study", name)["figures"])
    assert all(figure.axes for figure in study.figures.values())
