"""The default network beside its teacher on one core: its accuracy, its speed and its training."""

import os

import pytest

from filterbench.bench import compare, train
from filterbench.filters import CUKF, ICUKF, MHE, PF, UKF, Distilled
from filterbench.plants import Cstr, WilliamsOtto
from support import figures
from support.timing import Steps, in_turns, rmse

# The limits on a state's distance from the teacher are a tenth and a hundredth of the paper's.
CASES = {
    "`cstr`, `cukf`": (Cstr(), CUKF(), {0: 0.00082, 1: 0.00309}),
    "`williams_otto`, `icukf`": (WilliamsOtto(), ICUKF(), {0: 0.000126, 4: 0.000063}),
    "`cstr`, `mhe`": (Cstr(steps=200), MHE(), {}),
    "`cstr`, `pf`": (Cstr(steps=100), PF(), {}),
}


@pytest.mark.usefixtures("one_core")
@pytest.mark.parametrize("case", CASES)
def test_the_default_network(note, case, tmp_path, monkeypatch):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path))  # so that training builds its kernels
    (plant, teacher, limits), began = CASES[case], sum(os.times()[:4])
    network = train(plant, Distilled(teacher=teacher))
    training = sum(os.times()[:4]) - began

    filters = {"network": network, "teacher": teacher}
    results = compare(plant, filters, threads=1, latency=False)
    distances = figures(results, "network", "r_armse")
    assert all(distances[state] <= limit for state, limit in limits.items())
    assert (figures(results, "network", "rmse") <= 1.01 * figures(results, "teacher", "rmse")).all()

    filters |= {"ukf": UKF()} if limits else {}
    for size, (runs, steps) in {"batch": (128, 32), "one run": (1, 100)}.items():
        timed = {name: Steps(plant, method, runs, steps) for name, method in filters.items()}
        assert all(each.compiled for each in timed.values())
        errors = {name: rmse(each.record, each()) for name, each in timed.items()}
        assert errors["network"] == pytest.approx(errors["teacher"], rel=0.15)
        timers = {name: each.nanoseconds for name, each in timed.items()}
        times = in_turns(timers, rounds=30 if limits else 3)
        note("networks", case, f"Network's ns, {size}", own := times.pop("network"))
        for name, nanoseconds in times.items():
            note("networks", case, f"Speed-up on {name}, {size}", nanoseconds / own)
    note("networks", case, "Training, CPU s", training)
