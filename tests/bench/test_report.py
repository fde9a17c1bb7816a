import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies
from matplotlib.figure import Figure
from scipy import signal, stats

from filterbench.bench import compare
from filterbench.bench.core.disk.ownership import is_ours
from filterbench.bench.jobs.results import COLUMNS
from filterbench.bench.report.cases import rank, standings
from filterbench.bench.report.page import answer
from filterbench.bench.report.page.reports import study_page
from filterbench.bench.report.text.wording import standing
from filterbench.bench.scoring.ranking import choose_reference
from filterbench.bench.scoring.whiteness import whiteness
from filterbench.bench.store.collection import Collection
from filterbench.filters import ICUKF, KF, UKF, OpenLoop
from filterbench.plants import Linear, SingleTank
from support import figures, read, scalar_plant, scores, text_of

QUICK = "latency=false report=false".split()
AWKWARD = ["<b>x</b>", "=1+1", "a_%", "$\\nope$ | *"]


def ranked(*folders):
    return standings(rank(Collection.read([Path(folder) for folder in folders])))


def made_up(**filters):
    """Each filter is its percent above the best with a half width, its cost and its failures."""
    rows = []
    for name, (excess, half, cost, failed) in filters.items():
        found = {"rmse": 1 + excess / 100, "rmse_excess": excess, "ns_per_step": cost, "odd": 7}
        for metric, value in found.items():
            edges = (value - half, value + half) if metric == "rmse_excess" else (np.nan, np.nan)
            rows.append(
                (
                    "p",
                    "s",
                    name,
                    metric,
                    "x" if metric == "rmse" else "all",
                    value,
                    *edges,
                    100,
                    failed,
                )
            )
    return pd.DataFrame(rows, columns=COLUMNS)


def test_the_answer_and_the_pareto_front():
    table = made_up(
        best=(0, 0, 100, 0),
        tie=(1, 2, 30, 0),
        near=(2, 1, 20, 0),
        beaten=(5, 1, 25, 0),
        rough=(50, 1, 5, 0),
        fragile=(-3, 4, 1, 40),
    )
    (case,) = rank(Collection.of_table(table))
    assert (case.best.label, case.pick.label) == ("best", "tie")
    assert [each.label for each in case.front] == ["rough", "near", "tie", "best"]


@pytest.mark.parametrize(
    ("excess", "half", "reads", "pick"),
    [
        (2, 2.9, "tie (+2.00%)", "cheap"),
        (0.05, 0.01, "tie (+0.05%)", "cheap"),
        (0.05, np.nan, "tie (+0.05%)", "cheap"),
        (2, 3.1, "undecided (+2%)", "best"),
        (0.05, 30, "undecided (+0%)", "best"),
        (25, 20, "+25 ± 20%", "best"),
    ],
)
def test_a_wide_interval_is_no_tie(excess, half, reads, pick):
    table = made_up(best=(0, 0, 100, 0), cheap=(excess, half, 30, 0))
    (case,) = rank(Collection.of_table(table))
    assert (standing(case, case.filters[1]).text, case.pick.label) == (reads, pick)
    advice = answer.elements([case])[0].cards[1].detail
    assert ("undecided: cheap" in advice) == reads.startswith("undecided")


def test_labels_hold_only_what_tells_things_apart():
    def labels(*jobs):
        keys = ["data", "log.sheet", "plant.k", "threads"]
        table = made_up(a=(0, 0, 1, 0))
        rows = [table.assign(job=n, **dict(zip(keys, j, strict=True))) for n, j in enumerate(jobs)]
        return standings(rank(Collection(pd.concat(rows), keys)))[["case", "filter"]].to_numpy()

    found = labels(("x", 1, 1 / 3, 1), ("y", 2, 0.5, 1), ("y", 3, 0.5, 1), ("y", 3, 0.5, 2))
    assert found.tolist() == [
        ["data=x, plant.k=0.333333", "a"],
        ["data=y, log.sheet=2, plant.k=0.5", "a"],
        ["data=y, log.sheet=3, plant.k=0.5", "a (threads=1)"],
        ["data=y, log.sheet=3, plant.k=0.5", "a (threads=2)"],
    ]


def test_a_filter_that_keeps_its_bounds_shows_zero_beside_one_that_does_not():
    plant = scalar_plant(lower=0)
    text = repr(compare(plant, [KF(), ICUKF()], runs=8, steps=5, latency=False))
    assert re.search(r"out of bounds +0\.\d+ ± \S+ +0\s", text)


def test_filters_in_different_jobs_are_paired_as_within_one(cli):
    shared = "plant=cstr runs=16 steps=20 plant.burn_in=0".split()
    cli("run", *shared, *QUICK, "filter=[open_loop,ekf,ukf]", "out=together")
    cli("run", "-m", *shared, *QUICK, "filter=open_loop,ekf,ukf", "out=apart")
    apart, together = ranked("apart").set_index("filter"), read("together/results.csv")
    for name, row in apart.iterrows():
        expected = [figures(together, name, "rmse_excess", part)[0] for part in COLUMNS[5:8]]
        assert [row.excess_percent, row.excess_low, row.excess_high] == pytest.approx(expected)


@pytest.mark.parametrize("names", ["open_loop,kf", "kf,persistence,open_loop"])
def test_a_merged_table_is_that_of_one_job_with_all_the_filters(cli, names):
    shared = "plant=linear runs=8 steps=9".split()
    cli("run", *shared, *QUICK, f"filter=[{names}]", "out=together")
    cli("run", "-m", *shared, *QUICK, f"filter={names}", "out=apart")
    apart, together = (scores(read(f"{out}/results.csv")) for out in ("apart", "together"))
    pd.testing.assert_frame_equal(apart, together)


def test_the_table_and_the_page_agree_over_seeds_and_options(cli):
    job = "plant=linear runs=8 steps=9 filter=[kf,ekf] filter.kf.q_scale=300 seed=0,1".split()
    cli("run", "-m", *job, "filter.ekf.q_scale=1,1e4", *QUICK, "out=o")
    (best,) = ranked("o").query("best")["filter"]
    excess = read("o/results.csv").query("metric == 'rmse_excess'")
    assert best == "ekf (q_scale=1)"
    is_best = (excess["filter"] == "ekf") & (excess["filter.ekf.q_scale"] == 1)
    assert (len(excess), is_best.sum()) == (8, 2)
    assert (excess["value"][is_best] == 0).all()
    assert (excess["value"][~is_best] > 0).all()


@given(strategies.integers(0, 10_000))
def test_the_reference_is_the_filter_that_any_other_beats_by_least(seed):
    """Failed runs make the pairs differ, so that filters may beat each other in a circle."""
    ratios = np.random.default_rng(seed).normal(size=(4, 4))
    ratios -= ratios.T
    found = choose_reference(lambda i: ratios[:, i], np.zeros(4), np.zeros(4, bool))
    assert found == ratios.max(1).argmin()


def test_exact_filters_win_and_the_others_are_held_against_the_best_of_the_rest(cli):
    job = "plant=single_tank runs=4 steps=20".split()
    printed = cli("run", *job, *QUICK, "filter=[enkf,ukf,open_loop,pf]", "out=together")
    cli("run", "-m", *job, *QUICK, "filter=enkf,ukf,open_loop,pf", "out=apart")
    table = read("together/results.csv")
    error = {name: figures(table, name, "rmse")[0] for name in table["filter"]}
    assert error["open_loop"] == 0 < error["ukf"] < 1e-14 < error["pf"] < error["enkf"]
    standings = " ".join(re.findall(r"^against the best(.*)", printed, re.M))
    assert re.fullmatch(r" +\+\S+ ± \S+% +exact +exact +best of the rest", standings)
    stored = table[table["metric"] == "rmse_excess"]["value"].tolist()
    ratio = pytest.approx(100 * (error["enkf"] / error["pf"] - 1), rel=0.2)
    assert stored == [ratio, pytest.approx(-100), pytest.approx(-100), 0]
    merged = read("apart/results.csv").query("metric == 'rmse_excess'")
    assert merged["value"].tolist() == pytest.approx(stored)
    for folder in ("together", "apart"):
        found = ranked(folder).set_index("filter")
        assert found["excess_percent"].tolist() == pytest.approx(stored)
        (pick,) = found.index[found["cheapest_tie"]]
        assert pick in ("ukf", "open_loop")  # by their times, which may tie


def test_round_off_is_not_ranked():
    table = compare(SingleTank(), [UKF(), OpenLoop()], runs=2, steps=20, latency=False).table
    assert table[table["metric"] == "rmse_excess"]["value"].tolist() == [0, 0]
    perfect_sensor = compare(Linear(R=0), [KF(), OpenLoop()], runs=4, steps=20, latency=False)
    assert "not exact in x1" in repr(perfect_sensor)


def test_a_huge_excess_reads_as_a_multiple():
    table = made_up(a=(0, 0, 1, 0), b=(950, 20, 1, 0), c=(123_356, 9, 1, 0), d=(1e11, 0, 1, 0))
    (case,) = rank(Collection.of_table(table))
    texts = [standing(case, each).text for each in case.filters]
    assert texts == ["best", "+950 ± 20%", "1,230 times", "over a million times"]


def test_report_merges_runs_and_sweeps_by_what_differs(cli, no_plots):
    shared = "plant=linear", "filter=ukf", "runs=4", "steps=4", *QUICK
    cli("run", *shared, "out=all/a")
    cli("run", "-m", *shared, "seed=1,2", "filter.ukf.alpha=0.5", "out=all/b")
    cli("report", "all", "all/a", "out=o")
    points = read("o/results.csv")[["seed", "filter.ukf.alpha"]].drop_duplicates()
    assert points.to_numpy().tolist() == [[0, 1], [1, 0.5], [2, 0.5]]
    assert "ukf (alpha=0.5)" in text_of("o/report.html")
    assert "run or a sweep of its own" in cli("report", "all", "out=all/a", fails=True)

    cli("run", *shared, "out=again")
    assert ranked("all/a", "again")["filter"].tolist() == [
        "ukf (source=all/a)",
        "ukf (source=again)",
    ]


def test_a_page_has_its_figures_beside_it_and_names_stay_text(cli):
    Path("conf/filter").mkdir(parents=True)
    own = "".join(f"'{name}': {{_target_: filterbench.filters.KF}}\n" for name in AWKWARD)
    Path("conf/filter/odd.yaml").write_text(own)
    job = "plant=linear filter=odd runs=4 steps=9 latency=false out=o".split()
    cli("run", "-m", *job, "scenario.name='=1+1','<b>x</b>'")

    assert not list(Path("o").glob("*/report.html")), "the jobs of a sweep have no pages"
    shown = text_of("o/report.html")
    assert "<b>x" not in Path("o/report.html").read_text(encoding="utf-8")
    assert ("black line" in shown, "dots" in shown) == (True, False)
    assert all(name in shown for name in AWKWARD)
    assert (
        shown.index("Most accurate") < shown.index("Lower left") < shown.index("filterbench run -m")
    )
    for name in ("accuracy_cost", "against_scenario.name", "trajectories_1", "error_over_time_1"):
        assert Path(f"o/report_files/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"o/report_files/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert is_ours(Path("o/report_files"))

    with Path("o/results.csv").open() as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert {"'=1+1", "<b>x</b>", "a_%"} <= cells
    assert not any(cell.startswith(("=", "''")) for cell in cells)
    latex, markdown = (Path(f"o/report_files/table.{kind}").read_text() for kind in ("tex", "md"))
    assert r"& \textless{}b\textgreater{}x\textless{}/b\textgreater{} &" in latex
    assert r"& a\_\% &" in latex
    assert r"& \$\textbackslash{}nope\$ \textbar{} {*} &" in latex
    assert r"| \<b\>x\</b\> |" in markdown
    assert r"| \$\\nope\$ \| \* |" in markdown


def test_the_page_of_a_log_judges_its_innovations(cli):
    cli("simulate", "plant=linear", "steps=1500", "out=o")
    job = "estimate plant=linear filter=kf data=o/log.csv latency=false".split()
    cli(*job, *QUICK, "out=right")
    cli(*job, *QUICK, "plant.Q=1e-7", "out=stiff")
    cli("report", "right", "stiff", "out=o")
    shown = text_of("o/report.html")
    assert "default kf y1 yes right" in shown
    assert "plant.Q=1e-07 kf y1 no too large" in shown
    assert "Black dots are measurements" in shown
    assert 'class="group"><th colspan="9">plant.Q=1e-07<' in Path("o/report.html").read_text()
    assert Path("o/report_files/innovations.png").exists()


def test_whiteness_matches_theory():
    rng = np.random.default_rng(0)
    p_values = [whiteness(z).p_value for z in rng.normal(size=(300, 1000))]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    coloured = whiteness(signal.lfilter([1], [1, -0.6], rng.normal(size=50_000)))
    assert coloured.autocorrelation[:3] == pytest.approx([0.6, 0.36, 0.216], abs=0.02)
    assert coloured.p_value < 1e-9
    assert whiteness(np.array([1.0, np.nan, 2.0])) is None


def test_the_page_of_a_study_takes_any_metric_and_figure(tmp_path):
    claim = {"study": "s", "claim": "<i>fast</i>", "paper": 2.0, "ours": 3.0, "rule": "at most"}
    claim |= {"kind": "test", "place": "Table 1"}
    claims = pd.DataFrame([claim | {"ci_low": 2.5, "ci_high": 3.5, "verdict": "not reproduced"}])
    table = made_up(a=(0, 0, 9, 0), b=(3, 1, 2, 5))
    study_page(tmp_path, claims, {"s": ("A paper.", table, {"s/own": Figure()})}, "the command")
    shown = text_of(tmp_path / "report.html")
    assert "<i>fast</i> not reproduced at most Table 1 2 3 2.5 to 3.5" in shown
    assert "filter odd a 7 b 7*" in shown
    assert "Tested claims that we reproduce: 0 of 1." in shown
    assert (tmp_path / "report_files/s_own.pdf").exists()
