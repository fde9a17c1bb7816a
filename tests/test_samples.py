"""What users have stored must keep opening. Never regenerate a folder of samples: add one."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from filterbench.bench import Results, Stepper, estimate, load_plant, read_log, train
from filterbench.bench.sweep import shards
from filterbench.filters import KF, NARX, AdaptiveNN, Distilled
from filterbench.plants import InputError, Linear
from support import figures, read

SAMPLES = Path(__file__).parent / "samples" / "1"
SECOND = SAMPLES.with_name("2")


def test_a_log_gives_the_stored_results():
    results = estimate(Linear(), KF(), read_log(SAMPLES / "log" / "log.csv", Linear()))
    stored = read(SAMPLES / "estimate" / "results.csv")
    assert figures(results, "kf", "rmse") == pytest.approx(figures(stored, "kf", "rmse"))


def test_a_fitted_plant():
    assert load_plant(SAMPLES / "fit" / "plant.yaml").R.item() == 0.06512202213522321


def test_a_job_and_a_sweep_of_shards(cli):
    cli("report", SAMPLES / "estimate", SAMPLES / "sweep", "out=merged")
    stored = [read(SAMPLES / name / "results.csv").value for name in ("estimate", "sweep")]
    assert sorted(read("merged/results.csv").value) == pytest.approx(
        sorted([*stored[0], *stored[1]])
    )
    assert 'id="trajectories_1"' in Path("merged/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "folder", [SAMPLES / "estimate", SECOND / "estimate", SECOND / "run"], ids=["1", "2", "2 run"]
)
def test_a_job_loads_whole_and_saves_in_todays_format(folder, tmp_path):
    loaded, stored = Results.load(folder), read(folder / "results.csv")
    copy = Results.load(loaded.save(tmp_path))
    for each in (loaded, copy):
        pd.testing.assert_frame_equal(each.table, stored.iloc[:, :10])
        assert (each.best, each.setup.dtype) == ("kf", "float64")
        if folder.name == "estimate":
            assert each.estimates(None)["x1"].dropna().tolist() == pytest.approx(
                read(folder / "estimates.csv")["x1"].dropna().tolist()
            )
    assert repr(copy) == repr(loaded)
    assert '"format": 2' in (tmp_path / "run.json").read_text()


def test_format_2_keeps_the_ranked_quantities_the_bound_and_the_tuning():
    text = " ".join(repr(Results.load(SECOND / "run")).split())
    assert all(words in text for words in ("goes by x1 alone", "Cramér-Rao", "filter.kf.q_scale="))


@pytest.mark.parametrize("folder", [SAMPLES, SECOND], ids=["1", "2"])
def test_stored_shards_merge_to_what_they_did(folder, tmp_path):
    job = min(path.parent for path in (folder / "sweep").glob("*/run.json"))
    shards.merge(tmp_path, sorted(job.glob("shard-*")))
    then, now = (read(each / "results.csv") for each in (job, tmp_path))
    assert now["value"].tolist() == pytest.approx(then["value"].tolist(), nan_ok=True)
    assert Results.load(folder / "sweep").ranking["best"].any()


def test_a_later_format_is_refused_by_its_number(tmp_path):
    path = shutil.copytree(SECOND / "run", tmp_path / "job") / "run.json"
    path.write_text(path.read_text().replace('"format": 2', '"format": 3'))
    with pytest.raises(InputError, match="has format 3, but this version reads up to 2"):
        Results.load(path.parent)


@pytest.mark.parametrize(
    ("name", "kind", "options", "mean"),
    [
        ("default", Distilled, {}, (0.2742286, 0.0345467)),
        ("../../2/weights/default", Distilled, {}, (0.3068929, -0.0337270)),
        ("paper", Distilled, {"form": "paper"}, (0.8106292, -1.4597647)),
        ("narx", NARX, {}, (0.12814, 0.0342675)),
        ("adaptive", AdaptiveNN, {}, (0.0786953, -0.1182424)),
    ],
)
def test_weights_give_what_they_gave(name, kind, options, mean):
    plant, path = Linear(B=[[0], [0.2]], steps=20), SAMPLES / "weights" / f"{name}.safetensors"
    stepper = Stepper(plant, train(plant, kind(weights=str(path), **options)))
    stepper.start([0.3])
    stepper.step([1], [0.2])
    assert stepper.step([-1], [0.4]).mean.tolist() == pytest.approx(mean, abs=1e-6)
