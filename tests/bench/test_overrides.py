"""What users of Hydra expect of a command line."""

from importlib.metadata import version
from pathlib import Path

import pytest
import yaml

from support import read


def configs(cli, *arguments):
    return list(yaml.safe_load_all(cli(*arguments, "--cfg", "job")))


def test_cfg_shows_what_would_run_and_runs_nothing(cli):
    (config,) = configs(cli, "run", "+plant.V=2", "++runs=3", "seed=${runs}", "out=null")
    assert (config["plant"]["V"], config["seed"], config["out"]) == (2, 3, None)
    assert list(config["filter"]) == ["open_loop", "ekf", "ukf"]
    shown = cli("run", "hydra/launcher=slurm_gpu", "hydra.launcher.partition=gpu", "-c", "hydra")
    launcher = yaml.safe_load(shown)["hydra"]["launcher"]
    assert (launcher["partition"], launcher["gpus_per_node"]) == ("gpu", 1)
    assert cli("--version") == f"filterbench {version('filterbench')}\n"
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("command", "unused"),
    [("estimate", "runs, steps"), ("simulate", "runs, filter.ekf.q_scale"), ("run", None)],
)
def test_keys_that_a_command_does_not_use_get_a_warning(cli, command, unused):
    printed = cli(command, "runs=3", "steps=4", "seed=1", "filter.ekf.q_scale=2", "--cfg", "job")
    warnings = [line for line in printed.splitlines() if line.startswith("Warning")]
    assert warnings == ([f"Warning: `{command}` does not use {unused}."] if unused else [])


def test_a_tilde_removes_a_setting(cli):
    (config,) = configs(cli, "run", "plant=three_tank", "scenario=leak", "~scenario.faults")
    assert set(config["scenario"]) == {"name", "plants", "truth"}


def test_glob_and_range_sweep(cli):
    Path("conf/filter").mkdir(parents=True)
    Path("conf/filter/ek2.yaml").write_text("_target_: filterbench.filters.EKF")
    jobs = configs(
        cli, "run", "-m", "filter=glob(e*,exclude=[eakf,enkf])", "plant.R=range(0.1,0.3,0.1)"
    )
    found = [(*job["filter"], job["plant"]["R"]) for job in jobs]
    assert found == [("ekf", 0.1), ("ekf", 0.2), ("ek2", 0.1), ("ek2", 0.2)]


@pytest.mark.parametrize("path", ["a b, (c)=d", "it's ${e}", "f\\${g", "h\\", "1e3", "[é]"])
def test_a_path_is_taken_as_it_stands(cli, path):
    Path(path).write_text("format: 1\nplant: {_target_: filterbench.plants.Growth}")
    keys = "data", "out", "plant_file"
    (config,) = configs(cli, "estimate", "-m", *(f"{key}={path}" for key in keys), "filter=ekf")
    assert [config[key] for key in keys] == [path] * 3
    assert config["plant"]["_target_"].endswith("Growth")


def test_a_path_in_quotes_of_its_own_is_for_hydra_to_read(cli, monkeypatch):
    monkeypatch.setenv("SCRATCH", "far")
    weights = "filter.narx.weights=net (2).safetensors"
    (config,) = configs(cli, "run", "out='${oc.env:SCRATCH}/away'", "filter=narx", weights)
    assert config["out"] == "far/away"
    assert config["filter"]["narx"]["weights"] == "net (2).safetensors"


def test_swept_logs_keep_their_names(cli):
    names = ["${monday}" + "x" * 130, "tuesday" + "x" * 130]
    for name in names:
        Path(name).write_text("y1\n1\n2\n3\n")
    job = "estimate -m plant=linear filter=kf latency=false report=false out=o".split()
    cli(*job, f"data={','.join(names)}")
    assert list(read("o/results.csv")["data"].unique()) == names
