import io
import re

from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console

from filterbench.bench import compare
from filterbench.bench.report.text.console import Fitted
from filterbench.bench.report.text.tables import Cell, TextTable
from filterbench.filters import EKF
from filterbench.plants import Linear, Lorenz96
from support import read

QUICK = "runs=32 steps=8 latency=false report=false out=o".split()

names = st.text("ab_ 水", max_size=70)
figures = st.builds("{} ± {}".format, st.integers(0, 10**9), st.integers(0, 10**6))


@given(st.lists(names, min_size=1, max_size=9), st.integers(60, 120), st.data())
def test_every_figure_stands_whole_within_the_width(filters, width, data):
    row = st.tuples(names, *[figures] * len(filters))
    rows = data.draw(st.lists(row, min_size=1, max_size=3))
    console = Console(file=io.StringIO(), width=width)
    console.print(Fitted(TextTable(["", *filters], [list(map(Cell, each)) for each in rows])))
    shown = console.file.getvalue()
    assert max(map(cell_len, shown.splitlines())) <= width
    assert sorted(re.findall(r"\d+ ± \d+", shown)) == sorted(f for r in rows for f in r[1:])
    assert "…" not in shown


def test_a_job_with_many_long_names_fits_80_columns():
    filters = {f"extended_kalman_filter_with_process_noise_{n}": EKF(q_scale=n) for n in (1, 9, 99)}
    filters |= {f"ekf {n}": EKF(q_scale=n) for n in (2, 3, 4)}
    shown = repr(compare(Linear(), filters, runs=8, steps=5, latency=False))
    assert max(map(len, shown.splitlines())) <= 80
    errors = [line for line in shown.splitlines() if line.startswith("RMSE")]
    assert len(re.findall(r"\d ± \d", "\n".join(errors))) == 2 * len(filters)


def test_a_sweep_ends_with_its_filters_in_order(cli):
    printed = cli("run", "-m", "plant=linear", "filter=kf", "filter.kf.q_scale=900,1,30", *QUICK)
    excess = read("o/results.csv").query("metric == 'rmse_excess'").sort_values("value")
    listed = re.findall(r"^kf \(q_scale=(\d+)\)", printed, re.M)
    assert list(map(int, listed)) == excess["filter.kf.q_scale"].tolist() == [1, 30, 900]
    assert "Take kf (q_scale=1)" in printed


def test_a_sweep_over_plants_ends_with_each_ones_winner_and_its_distance_to_the_bound(cli):
    printed = cli(
        "run", "-m", "plant=linear,growth", "filter=[open_loop,ukf]", "bound=true", *QUICK
    )
    answers = printed.partition("The answer in each case")[2]
    ratios = read("o/results.csv").query("filter == 'ukf' and metric == 'mse_over_bound'")
    expected = ratios.query("plant == 'linear'")["value"].prod() ** 0.25
    assert re.search(rf"^linear +ukf +ukf .* {expected:#.3g}$", answers, re.M)
    assert re.search(r"^growth +\w+", answers, re.M)


def test_of_many_states_the_table_shows_those_that_matter_and_says_where_the_rest_are():
    def shown(**options):
        plant = Lorenz96(size=20, burn_in=0, of_interest=("x7", "x19"))
        text = repr(compare(plant, EKF(), runs=2, steps=2, latency=False, **options))
        return re.findall(r"^RMSE (over|x\d+)", text, re.M), " ".join(text.split())

    lines, text = shown()
    assert lines == ["over", "x7", "x19"]
    assert "RMSE for 2 of 20 quantities. All are in results.csv" in text
    assert shown(rank="x3")[0] == ["over", "x3"]
