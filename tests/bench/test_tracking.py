import json
import math
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
import wandb

from filterbench.bench import compare
from filterbench.bench.report.wandb import tracking, workspace
from filterbench.bench.report.wandb.dashboard import blank_headline
from filterbench.bench.training import Training
from filterbench.filters import UKF, OpenLoop
from filterbench.plants import Linear
from support import figures, read

NEES = "nees", "all"
JOB = "plant=linear filter=[open_loop,kf] runs=4 steps=5 latency=false report=false out=o".split()


def offline_runs(out):
    """Read each run back as wandb's own viewer does."""
    for folder in sorted(Path(out, "wandb").glob("offline-run-*")):
        command = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", str(folder)]
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        yield folder, [json.loads(line) for line in lines.splitlines()]


def parts(records, kind):
    return [record[kind] for record in records if record["type"] == kind]


def updates(records, kind):
    return {key: value for part in parts(records, kind) for key, value in part["update"].items()}


def table(folder, name):
    (path,) = folder.glob(f"files/media/table/{name}_[0-9]*.table.json")
    return pd.DataFrame(**{k: json.loads(path.read_text())[k] for k in ("data", "columns")})


def artifacts(records, kind):
    """Map each file's name to what is staged for upload."""
    own = [part for part in parts(records, "artifact") if part["type"] == kind]
    entries = [entry for part in own for entry in part["manifest"]["contents"]]
    return {entry["path"]: Path(entry["local_path"]) for entry in entries}


def test_a_sweep_leaves_a_run_for_each_job_and_a_summary(cli):
    for _ in range(2):  # resuming adds nothing
        cli("run", "-m", *JOB, "filter=open_loop,kf", "wandb.mode=offline")
    runs = {parts(run[1], "run")[0]["display_name"]: run for run in offline_runs("o")}
    assert len(list(Path("o/wandb").glob("offline-run-*"))) == 3
    assert set(runs) == {"filter=open_loop", "filter=kf", "o summary"}
    assert len({parts(records, "run")[0]["run_group"] for _, records in runs.values()}) == 1

    folder, records = runs["filter=kf"]
    (stored,) = Path("o").glob("filter=kf-*/results.csv")
    results, config, summary = read(stored), updates(records, "config"), updates(records, "summary")
    assert (list(config["filter"]), config["runs"]) == (["kf"], 4)
    assert summary["kf/rmse/x1"] == pytest.approx(figures(results, "kf", "rmse")[0])
    cost = figures(results, "kf", "ns_per_step")[0]
    assert summary["kf/ns_per_step/all"] == pytest.approx(cost)
    assert (summary["kf/engine"], summary["processor"]) == ("torch", results["processor"][0])
    assert summary["shared_device"] == ("shared_device" in results)
    # The best filter may be in another job, so a job's run says nothing of it.
    own = results[~results["metric"].str.endswith(("_excess", "_difference"))]
    assert table(folder, "results")["value"].tolist() == pytest.approx(
        own["value"].tolist(), nan_ok=True
    )
    assert not [key for key in summary if "excess" in key or "against_cost" in key]
    staged = artifacts(records, "results")["results.csv"]
    assert staged.read_text() == stored.read_text()
    assert staged.is_relative_to(Path("o").resolve())

    folder, records = runs["o summary"]
    merged = read("o/results.csv")["value"].tolist()
    assert table(folder, "results")["value"].tolist() == pytest.approx(merged, nan_ok=True)
    assert table(folder, "pareto_front_table").query("best")["filter"].tolist() == ["kf"]

    # The workspace opens on accuracy against cost, and asks only for what was logged.
    view = workspace.build("someone", "project")
    assert view.sections[0].panels[0].chart_strings == {"title": "Accuracy against cost"}
    asked = view._to_model().model_dump_json().replace("\\", "")
    logged = {key.partition(".")[0] for key in updates(records, "summary")}
    columns = set(re.findall(r"summary(?:_metrics)?[:.](\w+)", asked))
    assert {"operations", "relative_error_percent", "processor"} <= columns <= logged
    panels = [panel for section in view.sections for panel in section.panels]
    tables = {p.query["summaryTable"]["tableKey"] for p in panels if hasattr(p, "query")}
    assert tables | {p.table_name for p in panels if hasattr(p, "table_name")} <= logged
    curves = parts(runs["filter=kf"][1], "history")[0]["item"]
    for panel in view.sections[1].panels:
        assert panel.x in curves
        assert any(re.match(panel.metric_regex, key) for key in curves)


def test_every_run_has_the_same_columns_and_its_curves(cli):
    cli("run", "-m", *JOB, "plant=linear,cstr", "filter=[open_loop,ukf]", "wandb.mode=offline")
    results = compare(Linear(), [OpenLoop(), UKF()], runs=4, steps=5, latency=False)
    results.save("o/mine", wandb="offline")
    runs = [records for folder in ("o", "o/mine") for _, records in offline_runs(folder)]
    summaries = [updates(records, "summary") for records in runs]
    assert len(runs) == 4
    assert all(set(blank_headline()) <= set(summary) for summary in summaries)
    assert Counter(each["plant"] for each in summaries) == {"linear": 2, "cstr": 1, None: 1}

    summary, history = summaries[-1], [row["item"] for row in parts(runs[-1], "history")][:-1]
    assert (summary["filter"], summary["latency_us"]) == ("ukf", None)
    assert (summary["processor"], summary["runs"]) == (results.setup.processor, 4)
    assert summary["rmse"] == pytest.approx(math.prod(figures(results, "ukf", "rmse")) ** 0.5)
    shares = [(percent / 100) ** 0.5 for percent in figures(results, "ukf", "nmse")]
    assert summary["relative_error_percent"] == pytest.approx(100 * math.prod(shares) ** 0.5)
    time, profile = results.profiles["ukf"]
    assert [row["time"] for row in history] == time.tolist()
    for key, name in ("rmse_over_time/ukf/x2", ("rmse", "x2")), ("nees_over_time/ukf", NEES):
        assert [row[key] for row in history] == pytest.approx(profile[name].value)
    assert {"time"} == {m["step_metric"] for m in parts(runs[-1], "metric") if m["name"] != "time"}


def test_a_lone_jobs_standings_training_curves_and_weights_are_logged(cli):
    cli("run", *JOB)
    Path("net.safetensors").write_bytes(b"weights")
    curves = pd.DataFrame({"done": [0.5, 1.0], "loss": [3.0, 2.0]})
    training = {"net": Training(1.0, curves, Path("net.safetensors"))}
    tracking.Tracker("offline", "project", None).log_job(Path("o"), "name", training)
    ((folder, records),) = offline_runs("o")
    point = table(folder, "accuracy_against_cost_table").set_index("filter").loc["kf"]
    cost = figures(read("o/results.csv"), "kf", "ns_per_step")[0]
    assert (point.ns_per_step, point.excess_percent) == pytest.approx((cost, 0))
    assert [row["item"].get("training/net/loss") for row in parts(records, "history")][:2] == [3, 2]
    assert artifacts(records, "weights")["net.safetensors"].read_bytes() == b"weights"


@pytest.mark.parametrize("offline_works", [True, False])
def test_a_sweep_finishes_whatever_wandb_does(cli, monkeypatch, offline_works):
    def init(mode, **options):
        modes.append(mode)
        if mode == "online" or not offline_works:
            raise wandb.errors.CommError("no route")
        return mock.MagicMock(dir="files")

    modes = []
    monkeypatch.setattr(wandb, "init", init)
    monkeypatch.setattr(tracking, "_unreachable", set())
    printed = cli("run", "-m", *JOB, "seed=1,2", "wandb.mode=online")
    assert modes == ["online", "offline", "offline", "offline"]
    assert ("wandb failed" in printed) != offline_works
    assert set(read("o/results.csv")["seed"]) == {1, 2}


def test_one_command_saves_the_workspace(cli):
    with mock.patch("wandb_workspaces.workspaces.Workspace.save", autospec=True) as save:
        save.return_value.url = "the address"
        assert "the address" in cli("workspace", "wandb.entity=team", "wandb.project=rig")
        (view,) = save.call_args.args
        assert (view.entity, view.project) == ("team", "rig")
        assert "pareto_front_table" in view._to_model().model_dump_json()
        save.side_effect = wandb.errors.CommError("not logged in")
        assert "wandb login" in cli("workspace", "wandb.entity=team", fails=True)


@pytest.fixture
def started(monkeypatch):
    """Each run that was opened, with the settings that wandb would have given it."""

    def init(settings, mode, project, entity, name, group=None, id=None, **options):
        merged = wandb.Settings()
        merged.update_from_env_vars(os.environ)
        given = {"project": project, "entity": entity, "run_group": group, "run_id": id}
        merged.update_from_dict(given | {"mode": mode, "run_name": name})
        run = mock.MagicMock(id="id", settings=merged, dir="o/wandb/run-id/files")
        run.__enter__.return_value, run.__exit__.return_value = run, False
        runs.append(run)
        return run

    runs = []
    monkeypatch.setattr(wandb, "init", init)
    monkeypatch.setattr(tracking, "_unreachable", set())
    return runs


def test_wandbs_own_variables_are_heeded_but_jobs_stay_apart(cli, started, monkeypatch):
    variables = {"MODE": "dryrun", "PROJECT": "rig", "ENTITY": "lab", "RUN_GROUP": "monday"}
    for name, value in (variables | {"RUN_ID": "mine", "NAME": "first"}).items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    cli("run", *JOB)
    cli("run", "-m", *JOB, "seed=1,2", "wandb.project=other")
    single, *sweep = (run.settings for run in started)
    assert (single.mode, single.project, single.entity) == ("offline", "rig", "lab")
    assert (single.run_id, single.run_name, single.run_group) == ("mine", "first", "monday")
    assert {(each.project, each.run_group) for each in sweep} == {("other", "monday")}
    assert len({each.run_id for each in sweep}) == len({each.run_name for each in sweep}) == 3


def test_a_prompt_for_a_key_cannot_hold_up_a_job(cli, started, monkeypatch):
    monkeypatch.setenv("WANDB_INIT_TIMEOUT", "300")
    cli("run", *JOB, "wandb.mode=online")
    (run,) = started
    assert (run.settings.login_timeout, run.settings.init_timeout) == (20, 300)


def test_a_run_that_cannot_finish_in_time_says_how_to_send_it(cli, monkeypatch):
    def init(settings, **options):
        run = mock.MagicMock(dir="o/wandb/run-1/files")
        run.__exit__.side_effect = TimeoutError if settings.finish_timeout_raises else None
        return run

    monkeypatch.setattr(wandb, "init", init)
    assert "`wandb sync` on o/wandb/run-1." in cli("run", *JOB, "wandb.mode=online")


def test_names_and_tables_stay_within_wandbs_limits(cli, started, monkeypatch):
    Path("conf/filter").mkdir(parents=True)
    Path("conf/filter/odd.yaml").write_text("k.f-1: {_target_: filterbench.filters.KF}")
    monkeypatch.setattr(wandb.Table, "MAX_ARTIFACT_ROWS", 5)
    long = f"scenario.name={'a' * 200},b"
    printed = cli("run", "-m", *JOB, "filter=odd", long, "wandb.mode=offline")
    assert f"wandb shows 5 of {len(read('o/results.csv'))} rows" in printed
    assert "wandb failed" not in printed
    assert len(started[0].settings.run_name) == 128
    assert "k_f_1/rmse/x1" in started[0].summary.update.call_args.args[0]
