"""The pages as a reader meets them, in headless Chromium."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from filterbench.bench import compare
from filterbench.bench.report.page.reports import study_page
from filterbench.filters import KF, UKF, OpenLoop
from filterbench.plants import Linear
from support import EAGER, browser, figures, large_reports

pytestmark = [pytest.mark.slow, pytest.mark.kernels]

CLOSING, BOLD, LONG = "</script><!--<script>", "<b>&lt;</b>", "a_name_with_no_break" * 4
FILTERS = {"kf": KF(), BOLD: KF(q_scale=30), CLOSING: OpenLoop(), LONG: UKF(q_scale=0.03)}
ROWS, SPIKE_AT = 100_000, 65_432
CUT_OFF = """() => {
    const beyond = (inner, outer) => {
        const [a, b] = [inner.getBoundingClientRect(), outer.getBoundingClientRect()];
        const gaps = [a.left - b.left, b.right - a.right, a.top - b.top, b.bottom - a.bottom];
        return a.width > 0 && Math.min(...gaps) < -1;
    };
    const overflows = (each) => each.clientWidth > 0 && each.scrollWidth > each.clientWidth + 1;
    const all = (selector) => [...document.querySelectorAll(selector)];
    return [
        ...all("nav *, main *:not(.plot *)").filter((each) => beyond(each, document.body)),
        ...all("html, main *:not(.plot *, select)").filter(overflows),
        ...all(".plot text").filter((text) => beyond(text, text.closest(".plot"))),
    ].map((each) => `${each.tagName}: ${each.textContent.slice(0, 40)}`);
}"""


class Marked(Linear):
    units = {"x1": "<i>m</i>", "time": "<u>s</u>"}


@pytest.fixture(scope="module")
def chromium():
    with browser.chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def job():
    return compare(Marked(), FILTERS, runs=64, steps=30, compile=True, bound=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pages")


@pytest.fixture(scope="module")
def run_page(chromium, job, folder):
    permissions = ["clipboard-read", "clipboard-write"]
    with browser.opened(
        chromium, job.report(folder / "run").parent, permissions=permissions
    ) as page:
        yield page


@pytest.fixture(scope="module")
def sweep_page(chromium, folder):
    keys = {"plant.R": [0.01, 0.1, 1], "scenario.name": [BOLD, LONG, CLOSING]}
    large_reports.write_sweep(folder / "sweep", keys)
    with browser.opened(chromium, folder / "sweep") as page:
        yield page


@pytest.fixture(scope="module")
def readings(folder):
    return large_reports.write_log(folder / "log", ROWS, SPIKE_AT)


@pytest.fixture(scope="module")
def log_page(chromium, folder, readings):
    with browser.opened(chromium, folder / "log") as page:
        assert page.locator("#accuracy_cost .js-plotly-plot").count() == 0, "it is out of sight"
        yield page


@pytest.fixture(scope="module")
def study(chromium, job, folder):
    claim = {"study": "s", "claim": f"{BOLD} {LONG}", "paper": 2.0, "ours": 3.0, "rule": "at most"}
    claim |= {"ci_low": 2.5, "ci_high": 3.5, "verdict": "not reproduced"}
    claim |= {"target": 2.0, "source": "printed", "place": "Table 1", "kind": "test"}
    studies = {"s": ("A paper.", job.table, {"own": Figure(figsize=(10, 1))})}
    study_page(folder / "study", pd.DataFrame([claim]), studies, LONG)
    with browser.opened(chromium, folder / "study") as page:
        yield page


def in_sight(page, chart):
    page.evaluate("(id) => document.getElementById(id).scrollIntoView()", chart)
    browser.settle(page)
    return page.locator(f"[id='{chart}']")


def drawn(chart, panel=0):
    """Return the named traces of a panel."""
    traces = chart.locator(".plot").nth(panel).evaluate("(plot) => plot.data")
    return {trace["name"]: trace for trace in traces if trace.get("name")}


def click(page, locator):
    locator.click()
    browser.settle(page)


def column(table, heading):
    place = table.locator("thead th").all_text_contents().index(heading)
    return table.locator(f"tbody tr:not([hidden]) td:nth-child({place + 1})").all_text_contents()


@pytest.mark.parametrize("kind", ["run_page", "sweep_page", "log_page", "study"])
def test_nothing_is_cut_off_and_names_stay_text(request, kind):
    page = request.getfixturevalue(kind)
    page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")
    for width in (400, 1280):
        page.set_viewport_size({"width": width, "height": 900})
        browser.settle(page)
        page.evaluate("dispatchEvent(new Event('beforeprint'))")  # draws every panel
        assert page.locator(".plot").count() == page.locator(".js-plotly-plot").count() > 0
        assert page.evaluate(CUT_OFF) == []
    assert page.locator("main :is(u, b:not(.next > b), i:not(:empty), tspan[style])").count() == 0
    if kind != "log_page":
        assert BOLD in page.locator(".plot text").all_text_contents()


def test_the_answer_and_its_next_step_come_first(run_page):
    first, second = run_page.locator("section > *").all()[:2]
    assert first.inner_text().startswith("Take kf: it is the most accurate.")
    assert "Write kf as C" in second.inner_text()
    block = run_page.locator("pre").first
    block.get_by_text("Copy").click()
    block.get_by_text("Copied").wait_for()
    copied = run_page.evaluate("navigator.clipboard.readText()")
    assert copied == "# In Python, by filterbench.bench.compare"


def test_hovering_over_a_point_gives_its_figures(run_page, job):
    chart = in_sight(run_page, "accuracy_cost")
    place = list(drawn(chart)).index(html.escape(BOLD))
    chart.locator(".scatterlayer .trace").nth(place).locator(".point").hover(force=True)
    chart.locator(".hovertext").wait_for()
    name, error, _ = chart.locator(".hovertext tspan.line").all_text_contents()
    assert name == BOLD
    assert float(error.split()[1]) == pytest.approx(figures(job, BOLD, "rmse_excess"), rel=0.05)


def test_the_menus_choose_the_cost_and_the_ranked_quantity(run_page, job):
    chart = in_sight(run_page, "accuracy_cost")
    costs = {"operations": "operations", "time of one run alone": "latency_us"}
    for option, metric in (costs | {"time in a batch": "ns_per_step"}).items():
        chart.get_by_label("Cost").select_option(option)
        browser.settle(run_page)
        assert drawn(chart)["kf"]["x"] == pytest.approx(figures(job, "kf", metric))
        assert chart.locator("small").inner_text().startswith(option)

    chart.get_by_label("Cost").select_option("operations")
    chart.get_by_label("Rank by").select_option("x2")
    browser.settle(run_page)
    shown = float(re.search(r"error: (\S+)", drawn(chart)[html.escape(CLOSING)]["hovertext"][0])[1])
    by_x2 = compare(Marked(), FILTERS, runs=64, steps=30, rank=["x2"], **EAGER)
    assert shown == pytest.approx(figures(by_x2, CLOSING, "rmse_excess")[0], abs=0.5)
    assert shown != pytest.approx(figures(job, CLOSING, "rmse_excess")[0], abs=5)
    assert chart.get_by_label("Cost").input_value() == "operations"


def test_a_hidden_filter_leaves_every_chart_and_table(run_page):
    table, chart = run_page.locator("table").first, in_sight(run_page, "accuracy_cost")
    click(run_page, chart.get_by_role("button", name="kf"))
    assert not {"kf", "cheapest tie"} & set(drawn(chart))
    assert column(table, "filter") == [BOLD, CLOSING, LONG]
    chart = in_sight(run_page, "trajectories")
    assert {"kf", LONG} & set(drawn(chart)) == {LONG}
    click(run_page, run_page.get_by_text("Hidden: kf. Show all"))
    assert "kf" in drawn(chart)
    assert "kf" in column(table, "filter")


def test_a_table_sorts_by_value_and_not_by_text(run_page, job):
    for heading, metric in {"against the best": "rmse_excess", "compiling": "compile_s"}.items():
        button = run_page.get_by_role("button", name=heading)
        table = run_page.locator("table", has=button).last
        values = {name: figures(job, name, metric)[0] for name in job.traces}
        for sign in (1, -1):
            button.click()
            shown = [sign * values[name] for name in column(table, "filter")]
            assert shown == sorted(shown)


def test_a_sweep_has_a_menu_of_cases_and_a_chart_for_each_key(sweep_page):
    page = sweep_page
    menu = in_sight(page, "accuracy_cost").get_by_label("Case")
    assert menu.locator("option").count() == 9
    menu.select_option(label := f"plant.R=1, scenario.name={CLOSING}")
    assert menu.input_value() == label
    assert drawn(in_sight(page, "against_plant.R"))["kf"]["x"] == [0.01, 0.1, 1]
    assert len(drawn(in_sight(page, "against_scenario.name"))["kf"]["x"]) == 3

    table = page.locator("table", has_text="against the best")
    table.get_by_role("button", name="RMSE x1").click()
    errors = [float(text.split()[0]) for text in column(table, "RMSE x1")]
    cases = np.reshape(errors, (9, 3))
    assert (np.diff(cases) >= 0).all()
    assert (np.diff(cases[:, 0]) >= 0).all()


def test_a_long_log_keeps_its_peak_and_shows_more_when_zoomed(log_page, readings):
    page = log_page
    chart = in_sight(page, "trajectories")
    whole = drawn(chart, 2)["measured"]
    assert len(whole["x"]) < 1500
    assert (max(whole["y"]), min(whole["y"])) == (large_reports.SPIKE, readings.min())

    box = chart.locator(".nsewdrag").nth(2).bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + 0.64 * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.67 * box["width"], middle, steps=3)
    page.mouse.up()
    chart.get_by_text("Reset zoom").wait_for()
    browser.settle(page)
    part = drawn(chart, 2)["measured"]
    assert len(part["x"]) > 5 * 0.03 * len(whole["x"])
    assert part["y"] == readings[np.array(part["x"], int)].tolist()
    assert large_reports.SPIKE in part["y"]
    other = drawn(chart, 0)["kf"]["x"]
    assert [other[0], other[-1]] == pytest.approx([0.64 * ROWS, 0.67 * ROWS], rel=0.01)

    click(page, chart.get_by_text("Reset zoom"))
    assert drawn(chart, 2)["measured"] == whole
