"""What users have stored must keep opening. Never regenerate `samples/1`: add `samples/2`."""

from pathlib import Path

import pytest

from filterbench.bench import Stepper, estimate, load_plant, read_log, train
from filterbench.filters import KF, NARX, AdaptiveNN, Distilled
from filterbench.plants import Linear
from support import figures, read

SAMPLES = Path(__file__).parent / "samples" / "1"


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
    assert "<img" in Path("merged/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "kind", "options", "mean"),
    [
        ("default", Distilled, {}, (0.2742286, 0.0345467)),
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
