from pathlib import Path

import pytest
import yaml

from support import figures, own_code, read

QUICK = "latency=false report=false out=o".split()


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def test_a_file_serves_every_command(cli):
    own_code.write(Path("my lab"))
    plant = "plant=my lab/tank.py:Tank"
    cli("simulate", plant, "out=log")
    own = "filter=my lab/smoother.py:Smoother", "filter.smoother.weight=1"
    cli("estimate", plant, *own, "data=log/log.csv", *QUICK)
    assert read("o/estimates.csv")["level"].tolist() == pytest.approx(read("log/log.csv")["level"])


@pytest.mark.parametrize(
    ("folder", "flags"), [("conf", []), ("lab/conf", ["--config-dir", "lab/conf"])]
)
def test_their_configs_are_found_and_win(cli, folder, flags):
    own_code.write(Path(folder).parent)
    for name in ("config", "runs/many"):
        write(f"{folder}/{name}.yaml", "of: another application")
    write(
        f"{folder}/plant/cstr.yaml", "# Mine.\n_target_: tank.Tank\nR: 1e-12\nfilters: [ekf, mine]"
    )
    write(f"{folder}/filter/mine.yaml", "_target_: smoother.py:Smoother\nweight: 1")
    write(f"{folder}/scenario/leaky.yaml", "plants: [cstr]\ntruth: {gain: 0.5}")
    assert f"plant=cstr is your {folder}/plant/cstr.yaml" in cli(
        "run", *flags, "scenario=leaky", "runs=8", *QUICK
    )
    table = read("o/results.csv")
    assert set(zip(table.plant, table.scenario, strict=True)) == {("cstr", "leaky")}
    assert figures(table, "mine", "rmse") == pytest.approx(1e-6, rel=0.5)
    assert f"Mine. ({folder}/plant/cstr.yaml)" in cli("list", *flags)


@pytest.mark.parametrize("options", ["kappa: 2", "ukf: {kappa: 2}"])
def test_a_config_can_build_on_the_one_that_it_replaces(cli, options):
    write("conf/filter/ukf.yaml", f"defaults: [ukf]\n{options}")
    cli("run", "plant=linear", "filter=ukf", "runs=2", "steps=2", *QUICK)
    assert yaml.safe_load(Path("o/config.yaml").read_text())["filter"]["ukf"]["kappa"] == 2


def test_a_variant_goes_by_its_own_name_beside_the_original(cli):
    write("conf/filter/flat.yaml", "defaults: [ukf, _self_]\nq_scale: 0.1")
    write("conf/filter/nested.yaml", "defaults: [ukf]\nukf: {q_scale: 0.2}")
    write("conf/filter/chained.yaml", "defaults: [flat]\nkappa: 2")
    write("conf/filter/pair.yaml", "defaults: [nested, chained]\nchained: {alpha: 0.5}")
    shown = cli("run", "filter=[ukf,flat,pair]", "filter.flat.beta=3", "--cfg", "job")
    ukf = {"_target_": "filterbench.filters.UKF"}
    assert list(yaml.safe_load(shown)["filter"].items()) == [
        ("ukf", ukf),
        ("flat", ukf | {"q_scale": 0.1, "beta": 3}),
        ("nested", ukf | {"q_scale": 0.2}),
        ("chained", ukf | {"q_scale": 0.1, "kappa": 2, "alpha": 0.5}),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ekf: {_target_: filterbench.filters.UKF}", "ekf and mine both have a filter named ekf"),
        ("defaults: [kf, ekf]", "ekf and mine both have a filter named ekf"),
        ("defaults: [kf, ukf]\nq_scale: 2", "the one config that it starts from"),
        ("defaults: [mine]", "lead back to mine"),
        ("defaults: [efk]", "defaults of conf/filter/mine.yaml"),
        ("defaults: ekf", "must list filters"),
    ],
)
def test_a_filter_config_that_is_unclear_is_refused(cli, content, message):
    write("conf/filter/mine.yaml", content)
    assert message in cli("run", "filter=[ekf,mine]", "--cfg", "job", fails=True)


@pytest.mark.parametrize("file", ["random.py", "rig/models/tank.py"])
def test_a_file_may_share_a_name_with_a_module_or_lie_in_a_package(cli, file):
    in_package = "/" in file
    write(
        file, own_code.PLANT.replace("from tank_", "from ..tank_" if in_package else "from tank_")
    )
    write("rig/tank_constants.py" if in_package else "tank_constants.py", "DRAIN = 0.9")
    for package in ("rig", "rig/models"):
        write(f"{package}/__init__.py", "")
    cli("run", f"plant={file}:Tank", *QUICK)
    assert set(read("o/results.csv").plant) == {"tank"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("DRAIN * x", "DRAIN * y", "tank.py, line 21: `return self.gain * DRAIN * y`"),
        ("DRAIN * x", "DRAIN * ", "tank.py, line 21."),
        ("import os", "import absent", "tank.py, line 1: `import absent`"),
        ("DRAIN * x", "x, x", "tank.py, line 16"),
        ("x0, P0, Q, R = 0.0,", "P0, Q, R =", "must define x0. Tank is in tank.py, line 9."),
        ("class Tank", "class Tanks", "Unknown class in tank.py: 'Tank'. Did you mean 'Tanks'?"),
    ],
)
def test_errors_point_at_their_code(cli, old, new, message):
    own_code.write(Path())
    write("tank.py", own_code.PLANT.replace(old, new).replace("self.gain * x, x", "x[0], x[0]"))
    assert message in cli("run", "-m", "plant=tank.py:Tank", "seed=1,2", *QUICK, fails=True)
    assert not Path("o").exists()


def test_a_file_on_another_drive_goes_by_its_full_path(cli, monkeypatch):
    def across_drives(path):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    own_code.write(Path())
    write("plant.yaml", "format: 1\nplant: {_target_: tank.Tank}\nsources: {tank: tank.py}")
    with monkeypatch.context() as patch:
        patch.setattr("os.path.relpath", across_drives)
        shown = [
            cli("run", p, "-c", "job") for p in ("plant=tank.py:Tank", "plant_file=plant.yaml")
        ]
    targets = {yaml.safe_load(text)["plant"]["_target_"] for text in shown}
    assert targets == {f"{Path('tank.py').resolve()}:Tank"}


def test_their_fitted_plant_goes_into_a_sweep(cli):
    own_code.write(Path("lab"))
    cli(
        "simulate",
        "plant=lab/tank.py:Tank",
        "plant.gain=0.8",
        "plant.R=0.01",
        "steps=150",
        "out=log",
    )
    fitting = (
        "fit plant=lab/tank.py:Tank plant.R=0.01 data=log/log.csv fit.starts=1 out=fitted".split()
    )
    cli(*fitting, "fit.free=[gain,Q.level]", "fit.bounds.Q.level=[0.2,1]", "filter=ckf")
    fitted = yaml.safe_load(Path("fitted/plant.yaml").read_text())["plant"]
    assert fitted["gain"] == pytest.approx(0.8, abs=0.15)
    assert fitted["Q"] == pytest.approx(0.2, rel=0.01)  # the truth, 0.1, is out of bounds
    assert set(read("fitted/results.csv")["filter"]) == {"ckf"}

    sweep = "run", "-m", "plant_file=fitted/plant.yaml", "filter=ekf", "plant.R=1e-12,1", *QUICK
    cli(*sweep)
    assert figures(read("o/results.csv"), "ekf", "rmse")[0] == pytest.approx(1e-6, rel=0.5)
    assert "0 to run" in cli(*sweep)
    write("lab/tank_constants.py", "DRAIN = 0.5")
    assert "2 to run" in cli(*sweep)
