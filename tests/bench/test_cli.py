import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml

from filterbench.bench import Scenario, compare
from filterbench.bench.cli.catalogue import choices
from filterbench.bench.core.disk import files
from filterbench.filters import UKF
from filterbench.plants import Cstr
from support import figures, read, scores

NILE = (
    "plant=linear plant.A=[[1]] plant.C=[[1]] plant.Q=[[1469.1]] plant.R=[[15099]] plant.x0=[0] "
    "plant.P0=[[1e7]] columns.time=year columns.y=[volume] report=false latency=false"
).split()


def test_run_writes_what_python_gives(cli):
    printed = cli(
        *"run filter=ukf filter.ukf.kappa=2 plant.V=1.1 runs=5 steps=9 seed=3".split(),
        "out=a (b)",
        "report=false",
    )
    assert "RMSE CA" in printed
    expected = compare(Cstr(V=1.1), UKF(kappa=2), runs=5, steps=9, seed=3).table
    pd.testing.assert_frame_equal(scores(read("a (b)/results.csv")), scores(expected), rtol=1e-15)
    options = yaml.safe_load(Path("a (b)/config.yaml").read_text())["filter"]["ukf"]
    assert (options["kappa"], options["alpha"]) == (2, 1)
    provenance = json.loads(Path("a (b)/run.json").read_text())
    assert (provenance["format"], provenance["versions"]["torch"]) == (2, torch.__version__)


def test_the_plant_chooses_its_filters_and_options_still_reach_them(cli):
    cli("run", "runs=2", "steps=2", "report=false", "filter.ukf.kappa=3")
    (folder,) = Path("outputs").iterdir()
    config = yaml.safe_load((folder / "config.yaml").read_text())
    assert list(config["filter"]) == ["open_loop", "ekf", "ukf"]
    assert config["filter"]["ukf"]["kappa"] == 3


@pytest.mark.parametrize(("name", "path"), choices("scenario").items())
def test_every_scenario_runs(cli, name, path):
    for plant in yaml.safe_load(path.read_text()).get("plants", ["linear"]):
        options = (
            "filter=ekf runs=2 steps=2 plant.burn_in=0 latency=false report=false out=o".split()
        )
        cli("run", f"plant={plant}", f"scenario={name}", *options)
        assert set(read("o/results.csv").scenario) == {name}


def test_a_changed_scenario_says_so(cli):
    def labels(*settings):
        job = "run -m plant=linear filter=kf runs=2 steps=2 latency=false report=false out=o"
        cli(*job.split(), *settings)
        return read("o/results.csv").filter(like="scenario").drop_duplicates().to_numpy().tolist()

    assert labels("scenario.dropout=0,0.1") == [["nominal", 0], ["nominal (changed)", 0.1]]
    assert labels("scenario=dropout", "scenario.model.R=0.5") == [["dropout (changed)"]]
    assert labels("scenario=dropout", "scenario.model.R=0.5", "scenario.name=mine") == [["mine"]]
    assert (Scenario().name, Scenario(dropout=0.1).name) == ("nominal", "nominal (changed)")


def test_estimate_reads_what_simulate_writes(cli):
    shared = "steps=30", "scenario=dropout", "filter=ukf", "report=false"
    cli("simulate", *shared, "out=o")
    cli("estimate", *shared, "data=o/log.csv", "out=o")
    cli("run", *shared, "runs=1", "out=direct")
    pd.testing.assert_frame_equal(scores(read("o/results.csv")), scores(read("direct/results.csv")))
    estimates = read("o/estimates.csv")
    header = "filter time CA CA_std T T_std T_measured T_predicted T_predicted_std loglik"
    assert " ".join(estimates) == header
    assert len(estimates) == 31


@pytest.mark.parametrize(("names", "compile"), [("[kf,ekf,ukf,ckf]", "false"), ("kf", "true")])
def test_the_nile(cli, data, names, compile):
    cli(
        "estimate",
        *NILE,
        f"data={data}/nile/nile.csv",
        f"filter={names}",
        f"compile={compile}",
        "out=o",
    )
    results = read("o/results.csv")
    for name, rows in read("o/estimates.csv").groupby("filter"):
        assert figures(results, name, "loglik") == pytest.approx(-641.585578, abs=1e-6)
        assert (figures(results, name, "compile_s") > 0) == (compile == "true")
        rows = rows.set_index("time").loc[[1871, 1872, 1970]]
        assert rows.x1.tolist() == pytest.approx([1118.3115, 1140.1084, 798.3703], abs=1e-4)
        variance = (rows.x1_std**2).tolist()
        assert variance == pytest.approx([15076.2364, 7894.5575, 4032.1579], abs=1e-4)


@pytest.mark.parametrize("compile", ["false", "true"])
def test_the_measured_cascaded_tanks(cli, data, compile):
    options = "plant=cascaded_tanks filter=ukf columns.u=[uVal] columns.y=[4]".split()
    options += ["report=false", "latency=false", "out=o"]
    cli("estimate", *options, f"data={data}/cascaded_tanks/dataBenchmark.csv", f"compile={compile}")
    results = read("o/results.csv")
    assert figures(results, "ukf", "prediction_rmse") == pytest.approx(0.0523, abs=1e-4)
    assert (figures(results, "ukf", "compile_s") > 0) == (compile == "true")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fly", "Valid: run"),
        ("run cstr", "Expected key=value"),
        ("run plant=cst", "Did you mean 'cstr'? Valid: "),
        ("run filter=[ekf,ufk]", "Unknown filter 'ufk'"),
        ("run filter=ekf,ukf", "write 'filter=[ekf,ukf]'"),
        ("run --cfg all", "invalid choice: 'all'"),
        ("run ~seed", "Cannot remove seed"),
        ("run ~plant.absent", "'plant.absent' does not exist"),
        ("run -m seed=glob(*)", "glob() chooses among"),
        ("run -m filter=glob(absent*)", "has no values"),
        ("run hydra.run.dir=o", "Results go to out="),
        ("run -m hydra/sweeper=optuna", "would have no effect"),
        ("run hydra.launcher.n_jobs=2", "need a launcher"),
        (
            "run hydra/launcher=workstation hydra.sweeper.max_batch_size=-1",
            "max_batch_size must be",
        ),
        ("run filter=ekf ~filter.ekf", "Cannot remove filter.ekf"),
        ("run hydra/launcher=submitit_local out=5%added", "would misread the %"),
        ("run wandb.project=lab/rig", "and none of /"),
        ("run -x", "Unknown option -x"),
        ("run --config-dir absent", "absent is not a folder"),
        ("run -m seed=range(100000000)", "limit of 10,000"),
        ("run -m seed=1,2 filter.ukf.kapa=2", "Did you mean 'kappa'"),
        ("run -m filter=ekf,kf filter.ukf.kappa=2", "the filters to run are ekf, kf"),
        ("run -m wandb.project=a,b", "cannot be swept"),
        ("run -m hydra/launcher=absent", "hydra/launcher/absent"),
        ("run shards=0", "shards must be"),
        ("run data=log.csv", "a key of `estimate` and `fit`"),
        ("run plant=absent.py:Tank", "no file absent.py"),
        ("simulate -m seed=1,2", "can sweep"),
        ("report", "filterbench report DIR"),
        ("report .", "holds no finished run"),
        ("workspace", "wandb.entity=NAME"),
        ("estimate data=log.csv log.separator=dash", "Valid: tab"),
        ("run filter=[ekf", "Cannot read"),
        ("run rnus=3", "Did you mean 'runs'"),
        ("run filter.ukf.kapa=2", "Did you mean 'kappa'"),
        ("run filter=ekf filter.ukf.kappa=2", "the filters to run are ekf"),
        ("run filter.ukf.kappa=-2", "kappa must be above -2"),
        ("run plant.x0=[1]", "plant.x0 must have shape (2,)"),
        ("run plant.P0=[[1,2],[2,1]]", "plant.P0 is not a covariance"),
        ("run filter=kf", "kf needs a linear plant"),
        ("run plant=linear scenario=fouling", "is for cstr"),
        ("run scenario.truth.k1=2", "'k1'"),
        ("run device=cuda:99", "CUDA GPU"),
        ("run dtype=float16", "Valid: float64, float32"),
        ("run compile=maybe", "Valid: auto, true, false"),
        ("run wandb.mode=loud", "Valid: offline"),
        ("run runs=0", "runs must be a whole number of at least 1"),
        ("run seed=-1", "seed must be"),
        ("run runs=1e9 steps=1e9", "past the limit of 1e+12"),
        ("run out=log.csv/results", "log.csv is a file"),
        ("simulate steps=1e10", "past the limit"),
        ("estimate", "data=FILE"),
        ("estimate data=absent.csv", "no file absent.csv"),
        ("estimate plant=linear data=log.csv columns.y=[level]", "'level'. Valid: a, b"),
        ("estimate plant=linear data=log.csv columns.y=[a,b]", "a column for each of"),
        ("estimate plant=linear data=log.csv columns.y=[b]", "row 3, column 'b': 'oops'"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(cli, command, message):
    Path("log.csv").write_text("a,b\n1,2\n3,oops\n5,6\n")
    assert message in cli(*command.split(), fails=True)
    assert [path.name for path in Path().iterdir()] == ["log.csv"]


def test_earlier_results_are_kept(cli):
    for seed in (1, 2):
        printed = cli(*"run plant=linear runs=2 steps=2 report=false out=o".split(), f"seed={seed}")
    assert "moved to o/previous/1" in printed
    assert yaml.safe_load(Path("o/previous/1/config.yaml").read_text())["seed"] == 1


def test_a_failed_write_leaves_the_folder_as_it_was(tmp_path):
    def disk_full(path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    files.publish(tmp_path, {"a": files.text("old")})
    with pytest.raises(OSError, match="No space"):
        files.publish(tmp_path, {"a": files.text("new"), "b": disk_full})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_list_and_help_do_not_wait_for_torch():
    code = (
        "import sys; from filterbench.bench.cli.main import main; "
        "main(['list']); main(['--help']); assert 'torch' not in sys.modules"
    )
    printed = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout
    assert all(word in printed for word in (b"williams_otto", b"nominal", b"ckf", b"usage:"))


def test_reproduce_writes_claims_results_and_a_page(cli, small_study, no_plots):
    assert "Unknown study 'dve'" in cli("reproduce", "study=dve", fails=True)
    cli("reproduce", "study=dev", "runs=7", "steps=20", "out=o")
    assert read("o/claims.csv").iloc[0][["claim", "verdict"]].tolist() == [
        "'=it helps",
        "reproduced",
    ]
    assert set(read("o/results.csv").runs) == {7}
    assert "=it helps" in Path("o/report.html").read_text()


def test_smoothing_and_reader_options_reach_estimate(cli):
    Path("log.txt").write_text("y1;note\n1,0;a\n-1;b\n3,0;c\n")
    constant = "plant.A=[[1]] plant.C=[[1]] plant.Q=0 plant.R=1 plant.x0=[0] plant.P0=1".split()
    options = "log.separator=; log.decimal=comma log.missing=-1 smooth=true report=false".split()
    cli("estimate", "plant=linear", *constant, "filter=[kf,ekf]", "data=log.txt", *options, "out=o")
    # A constant's smoothed value is everywhere the mean of its prior and its two measurements.
    assert read("o/estimates.csv").x1.tolist() == pytest.approx([4 / 3] * 6)


def test_predictors_need_no_plant_and_can_be_warmed(cli, data):
    options = "columns.u=[uVal] columns.y=[yVal] warm.u=[uEst] warm.y=[yEst] report=false out=o"
    log = f"data={data}/cascaded_tanks/dataBenchmark.csv"
    cli("estimate", log, *options.split(), "filter.rls.na=2", "filter.rls.nb=2")
    results = read("o/results.csv")
    assert figures(results, "rls", "prediction_rmse") == pytest.approx(0.056, abs=5e-4)
    assert figures(results, "persistence", "prediction_rmse") == pytest.approx(0.102, abs=5e-4)
    assert "yVal_predicted" in read("o/estimates.csv")
