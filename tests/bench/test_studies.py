import math
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from filterbench.bench import compare, reproduce, studies
from filterbench.bench.core import builders
from filterbench.bench.report.text.claim_counts import claim_counts
from filterbench.bench.studies import claims
from filterbench.bench.studies.measures import paired_ratio
from filterbench.bench.studies.study import usual_studies
from filterbench.filters import KF
from filterbench.plants import Linear
from support import catalogue, stored_claims

RUNS = np.arange(101.0)  # a mean of 50, whose interval is 44.2 to 55.8
A, B = "job/a/rmse/x", "job/b/rmse/x"


def judged(a=RUNS, b=RUNS * 0 + 74.5, **claim):
    costs = [("a", 30.0), ("b", 10.0)]
    rows = [(n, m, "all", v, v, v) for n, v in costs for m in ("operations", "latency_us")]
    job = SimpleNamespace(
        table=pd.DataFrame(
            rows, columns=["filter", "metric", "variable", "value", "ci_low", "ci_high"]
        ),
        samples={"a": {("rmse", "x"): a}, "b": {("rmse", "x"): b}},
    )
    return claims.judge("s", [{"claim": "c", "ours": A} | claim], {"job": job})


@pytest.mark.parametrize(
    ("rule", "figures"),
    [
        ("at_most", [56, 55, 44]),
        ("at_least", [44, 45, 56]),
        ("near", [50, 56, 70]),
        ("near", [45, 44, 35]),
        ("near_or_below", [45, 44, 35]),
        ("near_or_above", [55, 56, 70]),
    ],
)
def test_only_the_whole_interval_decides(rule, figures):
    repeats = {"rule": rule, "across": {"n": [1, 2, 3]}, "paper": figures}
    assert judged(**repeats).verdict.tolist() == ["reproduced", "undecided", "not reproduced"]
    checked = judged(**repeats, calibration=True)
    assert checked.verdict.tolist() == ["calibrated", "undecided", "not comparable"]


@given(
    st.sampled_from(["at_most", "at_least", "near", "near_or_below", "near_or_above"]),
    st.floats(20, 100),
    st.floats(1, 30),
)
def test_a_wider_interval_never_earns_a_verdict(rule, paper, widening):
    narrow, wide = (
        judged(50 + (RUNS - 50) * factor, rule=rule, paper=paper).verdict[0]
        for factor in (1, widening)
    )
    assert wide in (narrow, "undecided")


@pytest.mark.parametrize(
    "options",
    [
        {"a": RUNS[1:2]},
        {"a": np.ones(2)},
        {"a": RUNS[9:11], "b": RUNS[9:11], "over": B},
        {"a": RUNS[:5], "statistic": "median"},
        {"a": np.append(RUNS, math.nan)},
        {"a": np.append(RUNS[1:], math.nan), "over": B},
        {"b": RUNS - 49, "over": B, "absolute": True},
        {"ours": "job/a/latency_us", "over": "job/b/latency_us"},
    ],
    ids="one_run alike alike_ratio few_runs failure failure_ratio divisor_near_0 time".split(),
)
def test_what_bounds_nothing_is_undecided(options):
    assert judged(rule="at_most", paper=1e9, **options).verdict[0] == "undecided"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"over": B, "scale": 74.5}, (50, 44.215771, 55.784229)),
        ({"scale": -1, "offset": 100}, (50, 44.215771, 55.784229)),
        ({"statistic": "median"}, (50, 40, 60)),
        ({"a": np.where(RUNS < 10, math.nan, RUNS), "statistic": "median"}, (60, 50, 70)),
        ({"minus": B}, (-24.5, -30.284229, -18.715771)),
        ({"minus": B, "absolute": True}, (24.5, 18.715771, 30.284229)),
        ({"statistic": "failed"}, (0, 0, 1 - 0.025 ** (1 / 101))),
        ({"as_extreme_as": 101}, (0, 0, 1 - 0.025 ** (1 / 101))),
        ({"ours": "job/a/operations", "over": "job/b/operations"}, (3, 3, 3)),
    ],
)
def test_statistics(options, expected):
    row = judged(rule="near", paper=1, **options).iloc[0]
    assert (row.ours, row.ci_low, row.ci_high) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "runs"),
    [
        ({"as_extreme_as": 3}, 4),
        ({"as_extreme_as": 99}, 2),
        ({"ordered": [A, B]}, 75),
        ({"ordered": [A, B], "b": RUNS * math.nan}, 101),
    ],
)
def test_shares_of_runs(options, runs):
    assert judged(rule="at_least", threshold=0.5, **options).ours[0] == runs / 101


@given(st.integers(0, 1000), st.integers(5, 200))
def test_a_paired_t_test_is_on_the_brink_at_the_edges_of_a_ratio(seed, runs):
    shared, *own = np.random.default_rng(seed).normal(size=(3, runs))
    above, below = 30 + 3 * shared + own[0], 10 + shared + own[1]
    value, low, high = paired_ratio(above, below)
    assert low < value < high
    for edge in low, high:
        assert stats.ttest_rel(above, edge * below).pvalue == pytest.approx(0.05)


def test_only_a_printed_figure_stands_under_paper():
    sources = [{"paper": 2}, {"derived": "6 / 2"}, {"threshold": 4}]
    table = judged(rule="at_least", place="Table 1", each=sources)
    np.testing.assert_array_equal(table.paper, [2, math.nan, math.nan])
    assert table.target.tolist() == [2, 3, 4]
    assert table.source.tolist() == ["printed", "derived", "ours"]
    assert table.place[1] == "Table 1: 6 / 2"
    assert table.rule.str.contains("our threshold").tolist() == [False, False, True]


def test_computed_verdicts_are_counted_apart_from_labels():
    kinds = [{}, {}, {"calibration": True}, {"rule": "not_comparable", "reason": "unknown"}]
    assert list(claim_counts(judged(rule="near", paper=1, each=kinds))) == [
        ("not reproduced", "2", "of 2 tested claims"),
        ("not comparable", "1", "of 1 calibrations"),
        ("not comparable", "1", "of 1 figures not tested"),
    ]


@pytest.mark.parametrize("changes", [[], ["runs=4"], ["steps=9", "filter.pf.particles=5"]])
def test_a_changed_study_says_so_beside_its_verdicts(cli, monkeypatch, no_plots, changes):
    job = compare(Linear(), KF(), runs=2, steps=2, latency=False)
    done = studies.Reproduction("A paper.", judged(rule="near", paper=2), job.table, {}, {"a": job})
    monkeypatch.setattr(studies, "reproduce", lambda name, **options: done)
    printed = cli("reproduce", "study=cadini", "out=o", *changes)
    for text in (printed, Path("o/report.html").read_text()):
        assert (f"it ran with {', '.join(changes)}" in text) == bool(changes)


@pytest.mark.parametrize("name", studies.study_names())
def test_every_claim_and_figure_finds_its_job(name):
    steps = {"cadini": 30, "izzeldin": 4}.get(name, 3)
    study = reproduce(name, runs=3, steps=steps, compile=False, filter_options=catalogue.QUICK)
    assert set(study.table.scenario) == set(builders.builtin("study", name)["jobs"])
    assert study.claims.claim.is_unique
    assert not study.claims.claim.str.contains("{").any()
    is_counted = study.claims.claim.str.contains("operations")  # which takes a kernel
    assert study.claims.ours[~is_counted].notna().mean() > 0.9
    if name in stored_claims.STUDIES:  # so the stored claims are those of today's YAML
        stated = ["claim", "paper", "rule", "kind", "target", "source", "place", "topic"]
        stored = stored_claims.read(name)[stated]
        pd.testing.assert_frame_equal(study.claims[stated], stored, check_dtype=False)
    assert len(study.figures) == len(builders.builtin("study", name)["figures"])
    assert all(figure.axes for figure in study.figures.values())


def test_the_manual_shows_the_stored_claims():
    assert tuple(usual_studies()) == stored_claims.STUDIES
    for page, text in stored_claims.pages().items():
        assert page.read_text("utf-8") == text


@pytest.mark.parametrize("name", stored_claims.STUDIES)
def test_every_stored_claim_has_a_place_and_a_figure(name):
    stored = stored_claims.read(name)
    assert stored.place.str.match(r"(Table|Section) \d").all()
    assert (stored.paper.notna() == (stored.source == "printed")).all()
    assert stored.ours.notna().all()


@pytest.mark.slow
@pytest.mark.kernels
@pytest.mark.parametrize("name", stored_claims.STUDIES)
def test_a_study_at_full_size_gives_its_stored_verdicts(name):
    """With FILTERBENCH_RENEW_CLAIMS set, this also rewrites the stored file and the manual."""
    found = reproduce(name, device="cpu", threads=1).claims
    if os.environ.get("FILTERBENCH_RENEW_CLAIMS"):
        stored_claims.store(name, found)
    stored = stored_claims.read(name)
    assert found.claim.tolist() == stored.claim.tolist()
    # Another processor's round-off resamples and trains differently. That may move an edge across
    # its target, but must leave our figure within the stored interval.
    is_borderline = (found.verdict == "undecided") | (stored.verdict == "undecided")
    is_borderline &= found.ours.between(stored.ci_low, stored.ci_high)
    changed = found[(found.verdict != stored.verdict) & ~is_borderline]
    assert changed.empty, changed[["claim", "ours", "verdict"]].to_string()
