"""The default network beside its teacher, from one run to 1e5, eager and compiled, on one core.

The last test draws the figure, and says when training has paid for itself.
"""

from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

from filterbench.bench import compare
from filterbench.filters import CUKF, ICUKF, Distilled
from filterbench.plants import Cstr, WilliamsOtto
from support import figures

PAIRS = {"cstr": (Cstr(), CUKF()), "williams_otto": (WilliamsOtto(), ICUKF())}
SIZES = {False: (1, 10, 100, 1000, 10_000, 100_000), True: (1, 64, 100_000)}
TIMES = []


@pytest.mark.parametrize(
    ("name", "closeness", "excess"),
    [("cstr", {0: 0.00082, 1: 0.00309}, 0.02), ("williams_otto", {0: 0.00126, 4: 0.00063}, 0.1)],
)
def test_accuracy_and_training_on_two_cores(note, name, closeness, excess):
    plant, teacher = PAIRS[name]
    filters = {"teacher": teacher, "network": Distilled(teacher=teacher)}
    results = compare(plant, filters, threads=2, latency=False)
    note("training, s", name, figures(results, "network", "train_s")[0])
    distances = figures(results, "network", "r_armse")
    assert all(distances[state] <= limit for state, limit in closeness.items())
    rmse = figures(results, "teacher", "rmse")
    assert figures(results, "network", "rmse") == pytest.approx(rmse, rel=excess)


@pytest.mark.usefixtures("one_core")
@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize(("compile", "runs"), [(c, runs) for c in SIZES for runs in SIZES[c]])
def test_cost(note, name, compile, runs):
    plant, teacher = PAIRS[name]
    filters = {"teacher": teacher, "network": Distilled(teacher=teacher)}
    steps = min(max(300_000 // runs, 4 + 12 * compile), 200)
    options = {"runs": runs, "steps": steps, "compile": compile, "threads": 1, "latency": False}
    results = compare(plant, filters, **options)
    assert results.failures.empty
    mode, training = "compiled" if compile else "eager", results.training["network"].seconds
    for who in ("network", "teacher"):
        nanoseconds = figures(results, who, "ns_per_step")[0]
        TIMES.append((name, mode, runs, who, nanoseconds, training))
        if runs in (1, 100_000):
            note(f"{name}, {mode}, {runs:,} runs", who, nanoseconds)


def test_the_figure(note, request):
    if not TIMES:
        pytest.skip("nothing was timed")
    times = pd.DataFrame(TIMES, columns=["plant", "mode", "runs", "who", "ns", "training"])
    figure = Figure(figsize=(10, 6), layout="constrained")
    for panels, (name, rows) in zip(
        figure.subplots(2, 3, sharex=True), times.groupby("plant"), strict=False
    ):
        latency, throughput, payback = panels
        for mode, own in rows.groupby("mode"):
            ns, style = (
                own.pivot(index="runs", columns="who", values="ns"),
                {"eager": "o--"}.get(mode, "o-"),
            )
            for who, colour in (("teacher", "C0"), ("network", "C1")):
                latency.loglog(ns[who] * ns.index / 1e3, colour + style, label=f"{who}, {mode}")
                throughput.loglog(1e9 / ns[who], colour + style)
            repaid = own.training.iloc[0] * 1e9 / (ns.teacher - ns.network)
            payback.loglog(repaid, "k" + style)
            for runs in {1, 100_000} & set(repaid.index):
                note(
                    "run-steps that repay training", f"{name}, {mode}, {runs:,} runs", repaid[runs]
                )
        latency.set(ylabel=f"{name}\n\nµs for one step of all runs")
        throughput.set(ylabel="run-steps a second")
        payback.set(ylabel="run-steps until training has paid")
    for axes in figure.axes:
        axes.grid(alpha=0.2)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("runs")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=4,
        frameon=False,
    )
    path = Path(request.config.rootpath, ".benchmarks", "network_against_teacher.png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
    assert path.stat().st_size
