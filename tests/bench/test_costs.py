"""Costs are stored with what they were measured on, and compared only where that is fair."""

import json
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch

from filterbench.bench import compare
from filterbench.bench.core import hardware
from filterbench.bench.jobs.results import COLUMNS
from filterbench.bench.report.cases import rank, standings
from filterbench.bench.report.charts import style, trends
from filterbench.bench.report.page import answer
from filterbench.bench.report.text import cost_notes
from filterbench.bench.report.wandb import tracking
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.conditions import with_conditions
from filterbench.bench.sweep import shards
from filterbench.filters import KF, Estimate, Filter
from filterbench.plants import Linear
from support import figures, read, text_of

JOB = "plant=linear runs=4 steps=9 latency=false report=false".split()
RELEASED = Path(__file__).parents[1] / "samples" / "1"
OWN_FILTER = """\
import torch
from filterbench.filters import Estimate, Filter


class Rounded(Filter):
    def start(self, model, y):
        return y, Estimate(mean=y.expand(2, -1))

    def step(self, model, state, u, y):
        return self.start(model, 2 * y + torch.from_numpy(y.numpy().round()))
"""


def job(on_torch=(), untraced=(), processor="A", **filters):
    """Each filter is its excess, its time with a half width, and its operations."""
    rows = []
    for name, (excess, time, half, operations) in filters.items():
        found = {
            ("rmse", "x"): (1 + excess / 100, np.nan),
            ("rmse_excess", "all"): (excess, 0),
            ("ns_per_step", "all"): (time, half),
            ("operations", "all"): (operations, np.nan),
        }
        rows += [("p", "s", name, *key, v, v - h, v + h, 100, 0) for key, (v, h) in found.items()]
    setup = {
        "compiled": [name for name in filters if name not in (*on_torch, *untraced)],
        "counted": [name for name in filters if name not in untraced],
        "processor": processor,
        "busy": False,
    }
    return with_conditions(pd.DataFrame(rows, columns=COLUMNS), setup)


def merged(key, jobs):
    tables = [each.assign(job=n, **{key: value}) for n, (value, each) in enumerate(jobs.items())]
    return Collection(pd.concat(tables, ignore_index=True), [key])


def judged(table):
    (case,) = rank(Collection.of_table(table))
    return case, answer.elements([case])[0].cards[1].detail


def labels(filters):
    return [each.label for each in filters]


def restate(folder, time=None, **setup):
    """Make a stored job look as if it had run elsewhere."""
    run = json.loads((folder / "run.json").read_text())
    run["setup"] |= setup
    (folder / "run.json").write_text(json.dumps(run, indent=1))
    table = read(folder / "results.csv")
    table.loc[table["metric"] == "ns_per_step", "value"] = time
    table.to_csv(folder / "results.csv", index=False)


@pytest.mark.parametrize(("time", "pick"), [(96, "best"), (94, "other")])
def test_a_difference_in_cost_within_its_interval_is_a_tie(time, pick):
    """Half widths of 3 and 4 give the difference one of 5."""
    case, advice = judged(job(best=(0, 100, 3, 9), other=(0.01, time, 4, 9)))
    assert case.pick.label == pick
    assert labels(case.front) == list(dict.fromkeys([pick, "best"]))
    assert ("Tied in cost too: other" in advice) == (pick == "best")
    assert not cost_notes.warnings([case])


def test_filters_on_different_engines_are_ranked_by_operations():
    table = job(
        ["lean"], best=(0, 100, 1, 3000), lean=(0.01, 9000, 1, 1200), big=(0.02, 50, 1, 4000)
    )
    case, advice = judged(table)
    assert labels(case.front) == ["lean", "best"]
    assert advice.startswith("1,200 operations per run-step: 40% of the cost")
    (note,) = cost_notes.warnings([case])
    assert "different engines" in note
    assert "ranked by operations" in note
    assert set(standings([case])["ranked_by"]) == {"operations"}


def test_a_rough_count_is_not_ranked():
    filters = {"best": (0, 100, 1, 3000), "lean": (0.01, 40, 1, 1200), "own": (0.02, 1, 0, 5)}
    case, advice = judged(job(untraced=["own"], **filters))
    assert (case.cost_metric, labels(case.front)) == ("ns_per_step", ["lean", "best"])
    assert "cannot be compared: own." in advice
    assert cost_notes.warnings([case])[0].endswith("leaves out own.")
    assert standings([case])["ranked_by"].tolist() == ["ns_per_step", "ns_per_step", ""]


def test_of_exact_filters_the_cheapest_is_taken():
    case, advice = judged(job(a=(-100, 90, 1, 9), b=(-100, 30, 1, 9), rest=(0, 1, 0, 9)))
    assert case.pick.label == "b"
    assert "33% of the cost, also exact" in advice


def test_with_nothing_to_compare_the_best_is_taken():
    case, advice = judged(job(untraced=["best"], best=(0, 900, 1, 9), other=(0.01, 1, 0, 1)))
    assert case.pick.label == "best"
    assert "Nothing cheaper" not in advice


def test_jobs_on_different_processors_are_ranked_by_operations():
    jobs = {1: job(a=(0, 10, 1, 500)), 2: job(processor="B", b=(0.01, 90, 1, 200))}
    (case,) = rank(merged("threads", jobs))
    assert (case.cost_metric, case.pick.filter) == ("operations", "b")
    assert "different processors" in cost_notes.warnings([case])[0]


def test_seeds_pool_their_scores_but_only_like_times():
    jobs = {
        0: job(processor="B", a=(0, 999, 1, 5)),
        1: job(a=(3, 10, 1, 5)),
        2: job(a=(6, 20, 1, 5)),
    }
    (case,) = rank(merged("seed", jobs))
    (pooled,) = case.filters
    assert pooled.figure("rmse", "x").value == pytest.approx(1.03)
    assert (pooled.figure("ns_per_step").value, pooled.timed_on) == (15, ("kernel", "A"))
    assert "left out of the means" in cost_notes.warnings([case])[0]


@pytest.mark.parametrize(
    ("key", "second", "drawn"),
    [
        ("plant.R", {}, ["time per run-step"]),
        ("plant.R", {"processor": "B"}, ["operations"]),
        ("plant.R", {"untraced": ["a"]}, []),
        ("compile", {"on_torch": ["a"]}, ["time per run-step"]),
    ],
)
def test_a_trend_never_joins_unlike_times(key, second, drawn):
    jobs = {1: job(a=(0, 10, 1, 5)), 2: job(a=(0, 99, 1, 5), **second)}
    (chart,) = trends.charts(merged(key, jobs), style.looks(["a"]))
    assert [panel.title for panel in chart.views[0].panels] == ["RMSE x", *drawn]


def test_a_wandb_chart_of_times_has_one_engine():
    case, _ = judged(job(["c"], a=(0, 9, 1, 5), b=(1, 5, 1, 4), c=(2, 900, 1, 3)))
    wandb = mock.Mock(**{"Table.MAX_ROWS": 99})
    tracking._scatter(wandb, standings([case]), "Costs")
    assert [row[1] for row in wandb.Table.call_args.kwargs["data"]] == ["a", "b"]
    assert wandb.plot.scatter.call_args.kwargs["title"] == "Costs (only kernel on A)"


def test_shards_average_only_like_times(cli, no_plots):
    cli("run", *JOB, "filter=kf", "runs=192", "shards=3", "out=o")
    parts = sorted(Path("o").glob("**/shard-*"))
    before = read("o/results.csv")
    restate(parts[0], 999, processor="B", busy=True)
    restate(parts[1], 10, processor="A", busy=False)
    restate(parts[2], 20, processor="A", busy=False)
    shards.merge(folder := parts[0].parent, parts)
    table = read(folder / "results.csv")
    assert figures(table, "kf", "ns_per_step") == [15]
    assert figures(table, "kf", "rmse").tolist() == figures(before, "kf", "rmse").tolist()
    assert (set(table["processor"]), "shared_device" in table) == ({"A"}, False)
    cli("report", folder, "out=page")
    assert "left out of the means" in text_of("page/report.html")


@pytest.mark.kernels
def test_a_job_stores_and_shows_its_engines_and_counts(cli, no_plots):
    Path("own.py").write_text(OWN_FILTER)
    printed = cli("run", *JOB, "filter=[kf,own.py:Rounded]", "report=true", "out=o")
    table, run = read("o/results.csv"), json.loads(Path("o/run.json").read_text())
    engines = {"kf": "kernel", "rounded": "torch"}
    assert dict(table[["filter", "engine"]].to_numpy()) == run["engines"] == engines
    processor = hardware.device_name(torch.device("cpu"))
    assert set(table["processor"]) == {run["setup"]["processor"]} == {processor}

    # A mean and a covariance of two states, in float64, and the one reading.
    count = f"{figures(table, 'kf', 'operations')[0]:.0f}"
    assert re.search(rf"operations +{count} +about 2\s+state +48 bytes +8 bytes", printed)
    assert re.search(r"engine +kernel +torch", printed)
    shown = text_of("o/report.html")
    assert re.search(rf"linear: costs .* kf {count} 48 bytes .* kernel rounded about 2 8 b", shown)
    assert f"rounded ran on torch, because {run['setup']['obstacles']['rounded']}." in shown
    assert f"Timed on {processor}." in shown
    for text in (shown, " ".join(printed.split())):
        assert "The ranking by cost leaves out rounded." in text


@pytest.mark.parametrize("busy", [False, True])
def test_a_time_from_a_busy_machine_is_marked_everywhere(cli, no_plots, monkeypatch, busy):
    waited = iter(range(0, 10**6, 1000))
    monkeypatch.setattr(hardware, "seconds_waited", lambda: busy * next(waited))
    printed = cli("run", *JOB, "filter=[kf,open_loop]", "out=o")
    summary = cli("report", "o", "out=merged")
    assert bool(re.search(r"time per run-step +[\d.]+ \S+s†", printed)) == busy
    assert bool(re.search(r"s† per run-step", shown := text_of("merged/report.html"))) == busy
    assert ["busy machine" in text for text in (printed, summary, shown)] == [busy] * 3
    for table in map(read, ("o/results.csv", "merged/results.csv")):
        marked = table["metric"][table.get("shared_device", [False] * len(table))]
        assert set(marked) == ({"ns_per_step", "compile_s"} if busy else set())


def test_times_of_release_0_1_0_are_not_ranked_with_todays(cli):
    shutil.copytree(RELEASED / "estimate", "old")
    shutil.copytree(RELEASED / "log", "log")
    cli(*"estimate plant=linear filter=kf data=log/log.csv report=false out=new".split())
    (case,) = rank(Collection.read([Path("old"), Path("new")]))
    assert case.filters[0].timed_on == ("torch", "an unrecorded cpu")
    assert len(case.uncompared) == 1


@pytest.mark.kernels
def test_a_diagnostic_called_operations_is_no_count():
    @dataclass(frozen=True)
    class Counting(Filter):
        def start(self, model, y):
            return y, Estimate(predicted=y, diagnostics={"operations": y[0]})

        def step(self, model, state, u, y):
            return self.start(model, y)

    results = compare(Linear(), [KF(), Counting()], runs=4, steps=3, latency=False, compile=False)
    assert results.setup.counted == ["kf"]
    assert list(results.table) == COLUMNS
    assert "about" not in repr(results).partition("failed runs")[0]
