from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest
import torch

from filterbench.bench import (
    Fault,
    Record,
    Results,
    Scenario,
    as_log,
    compare,
    estimate,
    reproduce,
    simulate,
)
from filterbench.filters import KF, OpenLoop
from filterbench.plants import InputError, Linear
from support import read

SIZE = {"runs": 32, "steps": 8, "latency": False}
JOB = "plant=linear filter=[open_loop,kf] runs=32 steps=8 latency=false report=false".split()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def results():
    return compare(Linear(), [OpenLoop(), KF()], **SIZE)


def without_times(table):
    return table[~table["metric"].isin(["ns_per_step"])].iloc[:, :10].reset_index(drop=True)


def test_the_best_leads_the_ranking(results):
    assert results.best == "kf"
    assert results.ranking["filter"].tolist() == ["kf", "open_loop"]


def test_python_saves_what_the_command_does(results, cli):
    cli("run", *JOB, "out=typed")
    assert results.save("mine") == Path("mine")
    assert {p.name for p in Path("mine").iterdir()} == {p.name for p in Path("typed").iterdir()}
    tables = (without_times(read(f"{name}/results.csv")) for name in ("mine", "typed"))
    pd.testing.assert_frame_equal(*tables)
    assert Results.load("mine", "typed").best.startswith("kf")  # one problem, so one case


def test_a_saved_job_loads_as_it_was(results):
    loaded = Results.load(results.save())
    assert isinstance(loaded, Results)
    pd.testing.assert_frame_equal(loaded.table, results.table, check_dtype=False)
    assert (repr(loaded), loaded.setup.steps) == (repr(results), 8)
    assert repr(Results.load(loaded.save("copy"))) == repr(results)
    with pytest.raises(AttributeError, match="does not keep `traces`"):
        _ = loaded.traces
    with pytest.raises(InputError, match="on a log"):
        loaded.estimates()


def test_saving_loses_nothing(results):
    results.save("o"), results.save("o")
    assert not Path("o/previous").exists()
    earlier = Results.load("o")
    replace(results, table=results.table.assign(scenario="other")).save("o")
    with pytest.raises(InputError, match="changed since it was read"):
        earlier.plot("errors")
    assert set(read("o/previous/1/results.csv")["scenario"]) == {"nominal"}
    Path("config.yaml").write_text("mine: 1")
    with pytest.raises(InputError, match="in the way"):
        results.save(".")
    with pytest.raises(InputError, match="Give a folder"):
        results.report("page.html")
    assert not Path("results.csv").exists()


@pytest.mark.parametrize(
    ("change", "cases", "entries"),
    [
        ({"plant": Linear(R=3)}, 2, 2),
        ({"scenario": Scenario(faults=[Fault(2, {"R": 3})], name="nominal too")}, 2, 2),
        ({"steps": 9}, 2, 2),
        ({"runs": 96, "shard": (1, 2)}, 2, 2),
        ({"seed": 1}, 1, 1),
        ({"filters": KF(q_scale=9)}, 1, 2),
    ],
)
def test_saved_jobs_compete_only_on_the_same_problem(change, cases, entries):
    job = {"plant": Linear(), "filters": KF(), **SIZE}
    ranking = Results.load(compare(**job).save("a"), compare(**job | change).save("b")).ranking
    assert (ranking["case"].nunique(), len(ranking)) == (cases, entries)


def test_a_log_in_batches_keeps_its_estimates_and_its_verdict():
    record = Record(y=simulate(Linear(), runs=2, steps=9).y, labels=["=a", "007"])
    found = estimate(Linear(), KF(), record, latency=False)
    other = estimate(Linear(), KF(), replace(record, y=record.y + 1), latency=False)
    other.save("o")
    loaded = Results.load(found.save("o"))
    for run in (None, 1):
        pd.testing.assert_frame_equal(loaded.estimates(run), found.estimates(run))
    assert repr(loaded) == repr(found)
    assert repr(loaded).startswith("Does the model explain this log?")
    with pytest.raises(InputError, match="2 cases"):
        _ = Results.load("o", other.save("other")).best


def test_a_sweep_loads_and_merges_as_the_command_does(cli):
    cli("run", "-m", *JOB, "plant.R=0.1,1", "out=sweep")
    loaded = Results.load("sweep")
    assert "The answer in each case" in repr(loaded)
    merged = loaded.save("merged") / "results.csv"
    assert merged.read_text() == Path("sweep/results.csv").read_text()
    with pytest.raises(InputError, match="holds a run or a sweep"):
        loaded.save(next(Path("sweep").glob("plant.R=1-*")))


def test_a_report_is_a_folder_with_its_page(results, no_plots):
    assert "open_loop" in results.report("o").read_text(encoding="utf-8")
    assert Results.load("o").report("o") == Path("o/report.html")
    assert not Path("o/previous/1/results.csv").exists()


def test_a_notebook_gets_a_table_in_which_names_stay_text():
    name, tags, texts = "<img src=x> & $a$", [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed(compare(Linear(), {name: KF(), "b": OpenLoop()}, **SIZE)._repr_html_())
    assert set(tags) == {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}
    assert {name, "RMSE x1"} <= set(texts)


def test_a_scenario_goes_by_its_name():
    scenarios = "outliers", Scenario(outliers=0.05), None
    named, built, plain = (simulate(Linear(), scenario=s, runs=9, steps=20).y for s in scenarios)
    assert torch.equal(named, built)
    assert not torch.equal(named, plain)
    with pytest.raises(InputError, match="is for cstr, not for linear"):
        compare(Linear(), KF(), scenario="fouling")
    with pytest.raises(InputError, match="dropout"):
        compare(Linear(), KF(), scenario="drop_out")


def test_a_simulated_run_becomes_the_log_that_the_command_writes(cli):
    cli("simulate", "plant=linear", "steps=5", "out=rig")
    as_log(simulate(Linear(), steps=5), Linear()).to_csv("log.csv", index=False)
    assert Path("log.csv").read_text() == Path("rig/log.csv").read_text()


def test_a_study_writes_what_the_command_does(cli, small_study, no_plots):
    cli("reproduce", "study=dev", "runs=4", "steps=5", "report=false", "out=typed")
    reproduce("dev", runs=4, steps=5, out="mine")
    for name in ("claims.csv", "config.yaml"):
        assert Path("mine", name).read_text() == Path("typed", name).read_text()
    assert "not those of the study as designed" in Path("mine/report.html").read_text("utf-8")


def test_plots_draw_the_results_own_figures(results):
    time, profile = results.profiles["kf"]
    for each in (results, Results.load(results.save("o"))):
        lines = each.plot("errors").axes[0].lines
        assert profile["rmse", "x1"].value.tolist() in [list(line.get_ydata()) for line in lines]
        assert list(lines[0].get_xdata()) == time.tolist()
    truth = results.record.x[0, :, 0].tolist()
    assert truth in [list(line.get_ydata()) for line in results.plot("estimates").axes[0].lines]
    assert (figure := results.plot())._repr_png_().startswith(b"\x89PNG")
    assert {"kf", "open_loop"} <= {text.get_text() for text in figure.axes[0].texts}
    for kind, words in ("innovations", "needs a log"), ("eror", "errors"):
        with pytest.raises(InputError, match=words):
            results.plot(kind)


def test_filters_that_differ_in_a_list_are_not_pooled(tmp_path):
    for seed, scale in enumerate((1.0, 900.0)):
        job = compare(Linear(), KF(q_scale=[scale, scale]), runs=8, steps=4, seed=seed)
        job.save(tmp_path / str(seed))
    assert len(Results.load(tmp_path).ranking) == 2


def test_a_job_with_a_bound_merges_with_one_without(tmp_path):
    compare(Linear(), OpenLoop(), runs=32, steps=8, bound=True).save(tmp_path / "a")
    compare(Linear(), KF(), runs=32, steps=8).save(tmp_path / "b")
    assert "kf has no score against the bound" in str(Results.load(tmp_path))
