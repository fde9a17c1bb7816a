import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies

from filterbench.bench import compare
from filterbench.bench.report.charts import drawing, style, tradeoff
from filterbench.bench.report.charts.chart import Axis
from filterbench.bench.scoring.ranking import judged_again
from filterbench.bench.store.thinning import rows_with_peaks
from filterbench.filters import KF, OpenLoop
from filterbench.plants import Linear
from support import EAGER, figures

FILTERS = {"kf": KF(), "loose": KF(q_scale=30), "open_loop": OpenLoop()}


@pytest.fixture(scope="module")
def results():
    return compare(Linear(), FILTERS, runs=16, steps=9, **EAGER)


@given(strategies.integers(1, 5000), strategies.integers(20, 300))
def test_thinning_keeps_the_ends_and_a_peak_wherever_it_is(rows, most):
    signals = np.random.default_rng(rows).normal(size=(2, rows))
    kept = rows_with_peaks(signals, most)
    assert len(kept) <= most
    assert (np.diff(kept) > 0).all()
    assert {0, rows - 1, *signals.argmin(axis=1), *signals.argmax(axis=1)} <= set(kept)
    reach = rows // ((most - 1) // 5) + 1  # a peak that stands alone for so many rows either way
    for row in range(0, rows, 7):
        if signals[0, row] == signals[0, max(row - reach, 0) : row + reach + 1].max():
            assert row in kept


@given(strategies.floats(1e-12, 1e12), strategies.floats(1, 1e30))
def test_a_logarithmic_axis_holds_its_values_and_has_a_few_ticks(low, ratio):
    axis = Axis.logarithmic("", [low, low * ratio, np.nan, 0])
    assert axis.limits[0] < low <= low * ratio < axis.limits[1]
    assert 2 <= len(axis.ticks) <= 6


def test_ranking_again_by_a_quantity_is_as_if_the_job_had(results):
    (case,) = results._cases
    before = [each.excess for each in case.filters]
    again = judged_again(case, results._collection.errors, ["x2"], "ns_per_step")
    by_x2 = compare(Linear(), FILTERS, runs=16, steps=9, rank=["x2"], **EAGER)
    for each in again.filters:
        parts = ("value", "ci_low", "ci_high")
        expected = [figures(by_x2, each.filter, "rmse_excess", part)[0] for part in parts]
        assert list(each.excess) == pytest.approx(expected)
    assert [each.excess for each in case.filters] == before != [c.excess for c in again.filters]


def test_the_figure_puts_each_filter_at_its_cost_and_its_error(results):
    (chart,) = tradeoff.charts(results._cases, style.looks(FILTERS))
    (axes,) = drawing.figure(chart).axes
    places = {note.get_text(): note.xy for note in axes.texts}
    ticks = [float(label.get_text().rstrip("%")) for label in axes.get_yticklabels()]
    for name in FILTERS:
        cost, height = places[name]
        assert cost == figures(results, name, "ns_per_step")
        is_above = figures(results, name, "rmse_excess") > ticks
        assert (height > axes.get_yticks()).tolist() == is_above.tolist()


@pytest.mark.slow
def test_a_page_takes_plotlys_script_without_importing_plotly(tmp_path):
    job = Path(__file__).parents[1] / "samples" / "1" / "estimate"
    program = (
        "import sys; from filterbench.bench import Results; Results.load(sys.argv[1]).report('o');"
        "print(*{'plotly'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, job], cwd=tmp_path, text=True)
    assert printed.split() == []
    assert "plotly.js" in (tmp_path / "o/report.html").read_text(encoding="utf-8")
