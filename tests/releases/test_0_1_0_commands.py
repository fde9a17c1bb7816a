"""Command lines and configs written for 0.1.0 keep working. Never regenerate the JSON."""

import json
import re
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
import yaml
from hydra.utils import get_class

from filterbench.bench import save_plant
from filterbench.filters import Filter
from filterbench.plants import Cstr, Plant, Signal

EXPECTED = json.loads(Path(__file__).with_name("0_1_0_commands.json").read_text(encoding="utf-8"))
NAMES = {group: names.split() for group, names in EXPECTED["names"].items()}
RESULTS = "plant scenario filter metric variable value ci_low ci_high runs failed"
TINY = "runs=2 steps=3 latency=false"

KEYS = {
    "run filter=ukf": """
        runs=4 steps=5 seed=6 out=there report=false device=cpu dtype=float32 threads=1
        compile=false latency=false shards=2 wandb.mode=offline wandb.project=rig wandb.entity=team
        plant.R=0.5 filter.ukf.kappa=2 scenario.truth.k0.times=0.9 scenario.model.R=0.1
        scenario.dropout=0.1""",
    "estimate": """
        plant_file=plant.yaml data=log.csv smooth=true columns.time=t columns.u=[a]
        columns.y=[b,null] columns.x=[c] warm.data=old.csv warm.u=[a] warm.y=[b] log.encoding=cp1251
        log.separator=tab log.decimal=comma log.header=1 log.first_row=2 log.last_row=9
        log.missing=-999 log.empty_rows=skip log.sheet=1 log.time_unit=ms log.date_order=dmy""",
    "fit": """
        data=log.csv fit.free=[R] fit.bounds.R=[0,1] fit.starts=2 fit.iterations=3
        fit.strict=true""",
    "reproduce": "study=dev runs=2 steps=3 seed=4",
}

OWN = """\
from dataclasses import dataclass

from filterbench.filters import Estimate, Filter
from filterbench.plants import Plant


class Tank(Plant):
    states = outputs = ("level",)
    x0, P0, Q, R = 1.0, 0.1, 0.01, 0.1
    saturation = 0.9

    def step(self, x, u, w):
        return self.saturation * x


@dataclass(frozen=True)
class MyFilter(Filter):
    r_scale: float = 1.0

    def start(self, model, y):
        return y, Estimate(mean=self.r_scale * y)

    def step(self, model, state, u, y):
        return self.start(model, y)
"""


def assert_within(then, now, path=""):
    if isinstance(then, dict):
        for key, value in then.items():
            assert_within(value, now[key], f"{path}.{key}")
    else:
        assert now == then, path


def config(cli, line, part="job"):
    return yaml.safe_load(cli("run", *line.split(), "--cfg", part))


def has_columns(path, names):
    return set(names.split()) <= set(pd.read_csv(path))


def has_files(folder, names):
    return all(Path(folder, name).is_file() for name in names.split())


def test_help_version_and_list(cli):
    assert "filterbench" in cli("--help")
    assert "filterbench" in cli("--version")
    listed = set(re.findall(r"\w+", cli("list")))
    assert {name for names in NAMES.values() for name in names} <= listed


def test_every_key_keeps_its_default(cli):
    assert_within(EXPECTED["defaults"], config(cli, ""))


@pytest.mark.parametrize("command", KEYS)
def test_every_key_can_be_set(cli, command):
    save_plant(Cstr(), "plant.yaml")
    overrides = KEYS[command].split()
    found = yaml.safe_load(cli(*command.split(), *overrides, "--cfg", "job"))
    for override in overrides:
        key, text = override.split("=")
        value = found
        for part in key.split("."):
            value = value[part]
        assert value == yaml.safe_load(text), key


def test_every_filter_name_means_the_same(cli):
    found = config(cli, f"filter=[{','.join(NAMES['filter'])}]")
    assert_within(EXPECTED["filter"], found["filter"])


@pytest.mark.parametrize("group", ["plant", "scenario"])
def test_every_plant_and_scenario_name_means_the_same(cli, group):
    for name, then in EXPECTED[group].items():
        plant = f"plant={EXPECTED['plant_for'][name]}" if group == "scenario" else ""
        assert_within(then, config(cli, f"{plant} {group}={name}")[group], name)


@pytest.mark.parametrize("name", EXPECTED["launcher"])
def test_every_launcher(cli, name):
    found = config(cli, f"-m hydra/launcher={name} hydra.sweeper.max_batch_size=2", "hydra")
    assert_within(EXPECTED["launcher"][name], found["hydra"]["launcher"])


def test_every_target_that_users_may_have_copied(cli):
    for target in EXPECTED["targets"]:
        assert issubclass(get_class(target), Filter | Plant | Signal), target
    listed = {t.rpartition(".")[2].lower(): t for t in EXPECTED["targets"] if ".Listed" in t}
    Path("conf/filter").mkdir(parents=True)
    for name, target in listed.items():
        Path(f"conf/filter/{name}.yaml").write_text(f"{name}:\n  _target_: {target}\n")
    cli(*f"run plant=single_tank filter=[{','.join(listed)}] {TINY} report=false out=o".split())
    assert set(pd.read_csv("o/results.csv")["filter"]) == set(listed)


def test_run_and_report_with_own_code_and_configs(cli):
    Path("mine.py").write_text(OWN)
    for group in ("plant", "filter"):
        Path("mine", group).mkdir(parents=True)
    Path("mine/plant/leaky.yaml").write_text("_target_: mine.py:Tank\nsaturation: 0.7\n")
    Path("mine/filter/slow.yaml").write_text("defaults: [ekf]\nq_scale: 0.01\n")
    job = f"filter=[slow,mine.py:MyFilter] filter.my_filter.r_scale=2 {TINY} report=false"
    cli(*f"run -m --config-dir mine plant=leaky plant.R=0.1,1 {job} out=sweep".split())
    assert has_files("sweep", "sweep.json")
    assert has_columns("sweep/results.csv", f"{RESULTS} plant.R")
    cli(*f"run --config-dir mine plant=mine.py:Tank {job} out=one".split())
    assert has_files("one", "results.csv config.yaml run.json")
    assert set(pd.read_csv("one/results.csv")["filter"]) == {"slow", "my_filter"}
    cli("report", "one", "out=merged")
    assert has_files("merged", "results.csv report.html")


def test_a_run_leaves_its_figures_and_tables(cli):
    cli(*f"run plant=linear filter=[open_loop,kf] {TINY} out=o".split())
    names = "accuracy_cost", "trajectories", "error_over_time"
    figures = " ".join(f"{name}.png {name}.pdf" for name in names)
    assert has_files("o/report_files", f"{figures} table.tex table.md")


def test_simulate_fit_and_estimate(cli):
    cli(*"simulate plant=linear steps=10 out=rig".split())
    assert has_columns("rig/log.csv", "time y1 x1_true x2_true")
    cli(*"fit plant=linear data=rig/log.csv fit.free=[R] fit.starts=1 out=fitted".split())
    assert has_columns("fitted/results.csv", RESULTS)
    job = "plant_file=fitted/plant.yaml filter=kf data=rig/log.csv columns.y=[y1] smooth=true"
    cli(*f"estimate {job} latency=false report=false out=o".split())
    assert has_files("o", "results.csv config.yaml run.json")
    columns = "filter time x1 x1_std y1_measured y1_predicted y1_predicted_std loglik"
    assert has_columns("o/estimates.csv", columns)


def test_reproduce(cli):
    job = "study=cadini runs=2 steps=2 filter.hybrid_pf.particles=10 report=false out=o"
    cli("reproduce", *job.split())
    assert has_columns("o/claims.csv", "study claim paper ours ci_low ci_high verdict rule")
    assert has_files("o", "results.csv")


def test_workspace(cli):
    with mock.patch("wandb_workspaces.workspaces.Workspace.save", autospec=True) as save:
        cli("workspace", "wandb.entity=team", "wandb.project=rig")
    (view,) = save.call_args.args
    assert (view.entity, view.project) == ("team", "rig")
