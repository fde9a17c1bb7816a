"""Every filter on every plant: it works, on any device, or refuses with a reason."""

import functools

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from filterbench.bench import Record, Scenario, compare, estimate, simulate, train
from filterbench.bench.core import builders
from filterbench.bench.engine.blocks import Block
from filterbench.bench.engine.driver import Driver
from filterbench.bench.engine.feed import Feed
from filterbench.filters import UKF
from filterbench.plants import Cstr
from filterbench.plants.numerics import pytrees
from support import catalogue, custom_plant, scores
from support.catalogue import refusal

LAYOUTS = {}
"""What each call on meta tensors gave. Torch works that out in Python, which is slow."""


def layout(value):
    if isinstance(value, torch.Tensor):
        return value.shape, value.stride(), value.dtype, value.device
    return tuple(map(layout, value)) if isinstance(value, list | tuple) else (type(value), value)


class OneDeviceNoWaiting(TorchDispatchMode):
    """Rejects what would fail or stall on a GPU. Meta tensors have no values to read."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        call = operation, layout(args), layout(list(kwargs.items()))
        if call in LAYOUTS:
            shape, stride, dtype, device = LAYOUTS[call]
            return torch.empty_strided(shape, stride, dtype=dtype, device=device)
        tensors = pytrees.tensors((args, kwargs))
        devices = {tensor.device for tensor in tensors if tensor.ndim}
        assert len(devices) < 2 or "copy_" in str(operation), f"{operation} mixes devices"
        assert "_linalg_check_errors" not in str(operation), "this waits for the device"
        result = operation(*args, **kwargs)
        is_new = isinstance(result, torch.Tensor) and not operation._schema.returns[0].alias_info
        if is_new and result.is_meta:
            LAYOUTS[call] = layout(result)
        return result


def step_on_meta(model, method):
    model = model.to("meta", torch.float32)
    u, y = (model.x0.new_empty(len(names), 5) for names in (model.inputs, model.outputs))
    driver, row = Driver(method, model, compile=False), Feed(model.time, None, u, y, u)
    with OneDeviceNoWaiting():
        state, _ = driver.start(driver.begin(Block(0, 5, 5)), row)
        return pytrees.tensors(driver.step(state, row)[1])


@functools.cache
def small_plant(name):
    """The same physics in fewer operations: one substep, a ring just large enough for BLAS, and a
    column just large enough to be compiled within a run."""
    plant = catalogue.plant(name)
    if hasattr(plant, "stages"):
        plant = plant.replace(stages=8)
    if hasattr(plant, "substeps") and plant.assumed_model() is plant:
        plant = plant.replace(dt=plant.dt / plant.substeps, substeps=1)
    return (type(plant)(size=9) if hasattr(plant, "size") else plant).replace(burn_in=0)


@functools.cache
def reason_against(filter_name, plant_name):
    return refusal(catalogue.method(filter_name), small_plant(plant_name))


def usual_filters(plant_name):
    return builders.builtin("plant", plant_name)["filters"]


def working_pairs():
    """Quick are each plant's usual filters, and a third of the grid in diagonals."""
    for row, plant_name in enumerate(catalogue.PLANTS):
        usual = usual_filters(plant_name)
        for column, filter_name in enumerate(catalogue.FILTERS):
            marks = () if filter_name in usual or (row + column) % 3 == 0 else pytest.mark.slow
            if not reason_against(filter_name, plant_name):
                yield pytest.param(filter_name, plant_name, marks=marks)


def test_the_quick_pairs_run_every_filter_and_every_plant():
    quick = [pair.values for pair in working_pairs() if not pair.marks]
    assert [*map(set, zip(*quick, strict=True))] == [{*catalogue.FILTERS}, {*catalogue.PLANTS}]


@pytest.mark.parametrize("plant_name", catalogue.PLANTS)
def test_a_refusal_says_what_the_plant_lacks(plant_name):
    reasons = {f: why for f in catalogue.FILTERS if (why := reason_against(f, plant_name))}
    assert reasons  # since no plant suits both `adapted_pf` and `hybrid_pf`
    assert not reasons.keys() & usual_filters(plant_name)
    for reason in reasons.values():
        assert "needs" in reason
        assert plant_name in reason or "plant." in reason


@pytest.mark.parametrize(("filter_name", "plant_name"), list(working_pairs()))
def test_a_pair_that_is_not_refused_works(plant_name, filter_name):
    plant, method = small_plant(plant_name), catalogue.method(filter_name)
    assert (plant.name, method.name) == (plant_name, filter_name)
    method = train(plant, method)
    results = compare(plant, method, runs=3, steps=2, latency=False, compile=False)
    assert results.failures.empty
    assert {"rmse", "prediction_rmse"} & set(results.table.metric)
    floats = {t.dtype for t in step_on_meta(plant.assumed_model(), method)}
    assert floats == {torch.float32}


SOUND = [run for run in range(9) if run != 2]


@functools.cache
def awkward_record(plant_name):
    """Nine runs with gaps, of which one reads far too much from row 4."""
    plant = small_plant(plant_name)
    record = simulate(plant, runs=9, steps=6, scenario=Scenario(dropout=0.2), compile=False)
    y = record.y.clone()
    y[2, 4:] = 1e200
    return Record(y=y, u=record.u, x=record.x, mode=record.mode)


TOO_LARGE = {
    ("mhe", "lorenz96"): "expressions",
    ("kalman_net", "motor_pump"): "expressions",
    ("kalman_net", "steam_generator"): "expressions",
    ("kalman_net", "williams_otto"): "expressions",
    ("adapted_pf", "distillation_column"): "inverts a general matrix",
}
"""The only pairs that get no kernel, and words from the reason."""


def kernel_pairs():
    """Quick is one plant for each filter, taking the plants in turn."""
    for column, filter_name in enumerate(catalogue.FILTERS):
        turned = catalogue.PLANTS[column % len(catalogue.PLANTS) :]
        able = [
            name
            for name in dict.fromkeys(turned + catalogue.PLANTS)
            if not reason_against(filter_name, name) and (filter_name, name) not in TOO_LARGE
        ]
        for index, plant_name in enumerate(able):
            yield pytest.param(filter_name, plant_name, marks=pytest.mark.slow if index else ())


@pytest.mark.slow
@pytest.mark.kernels
@pytest.mark.parametrize(("filter_name", "plant_name"), list(TOO_LARGE))
def test_a_pair_that_is_too_large_for_a_kernel_says_so(filter_name, plant_name):
    plant, method = small_plant(plant_name), catalogue.method(filter_name)
    results = estimate(plant, train(plant, method), awkward_record(plant_name), latency=False)
    assert TOO_LARGE[filter_name, plant_name] in results.setup.obstacles[filter_name]


@pytest.mark.kernels
@pytest.mark.parametrize(("filter_name", "plant_name"), list(kernel_pairs()))
def test_a_kernel_agrees_with_eager(filter_name, plant_name):
    plant, record = small_plant(plant_name), awkward_record(plant_name)
    method = train(plant, catalogue.method(filter_name))
    kernel = estimate(plant, method, record, latency=False)
    assert kernel.setup.compiled == [filter_name], kernel.setup.obstacles
    eager = estimate(plant, method, record, latency=False, compile=False)
    assert kernel.failures.equals(eager.failures)
    gap, tolerance = relative_gap(kernel, eager), 1e-7
    if eager.setup.float32 or "pf" in filter_name or filter_name in ("enkf", "eakf"):
        # A last bit can change which particle is resampled, in a run or two.
        gap, tolerance = gap.amax(1).quantile(0.7), 1e-3
    elif filter_name == "cukf":
        # Once all its points lie on a bound, round-off is their spread, and decides what follows.
        std = eager.traces["cukf"].std[SOUND]
        collapsed = (std < 1e-7 * std.amax(1, keepdim=True)).any(-1).int()
        gap = gap[collapsed.cumsum(1) == collapsed]
    assert gap.max() < tolerance


def relative_gap(job, reference):
    """Return `(runs, rows)`, over the estimates and the predictions of the runs that stay sound."""
    (found,), (expected,) = job.traces.values(), reference.traces.values()
    pairs = [(getattr(found, part), getattr(expected, part)) for part in ("mean", "predicted")]
    found, expected = (
        torch.cat([part[SOUND] for part in side if part is not None], -1)
        for side in zip(*pairs, strict=True)
    )
    # A barely trained network may diverge in these runs too. The caller compares where it does.
    is_lost = ~(found.isfinite() | expected.isfinite())
    found, expected = found.masked_fill(is_lost, 0), expected.masked_fill(is_lost, 0)
    return ((found - expected).abs() / expected.abs().amax((0, 1)).clamp(min=1e-9)).amax(-1)


@pytest.mark.parametrize("plant_name", catalogue.PLANTS)
def test_a_simulation_is_the_same_on_a_kernel(plant_name, caplog):
    plant = catalogue.plant(plant_name)
    kernel, eager = (simulate(plant, runs=3, steps=5, compile=c) for c in (True, False))
    assert "runs on torch" not in caplog.text
    torch.testing.assert_close(vars(kernel), vars(eager), rtol=1e-11, atol=1e-13, equal_nan=True)


@pytest.mark.parametrize("plant_name", catalogue.PLANTS)
def test_the_truth_steps_on_any_device(plant_name):
    plant = catalogue.plant(plant_name).to("meta", torch.float64)
    x, u, w = (plant.x0.new_empty(n, 5) for n in (len(plant.x0), len(plant.inputs), len(plant.Q)))
    with OneDeviceNoWaiting():
        assert plant.observe(plant.advance(x, u, w), u).shape == (len(plant.outputs), 5)


@pytest.mark.parametrize(
    "step", [lambda x, w: x * torch.ones(1, 1, 1), lambda x, w: x * x.sum().item()]
)
def test_the_device_check_can_fail(step):
    with pytest.raises((AssertionError, RuntimeError), match=r"mixes devices|meta"):
        step_on_meta(custom_plant(step), UKF())


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA GPU")
@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize("filter_name", ["open_loop", "ekf", "ukf", "ckf"])
def test_cuda_agrees_with_the_cpu(filter_name, compile):
    method, size = catalogue.method(filter_name), {"runs": 200, "steps": 30}
    cpu = compare(Cstr(), method, device="cpu", **size)
    gpu = compare(Cstr(), method, device="cuda", compile=compile, **size)
    assert gpu.setup.compiled == [filter_name] * compile
    assert scores(gpu.table).value.tolist() == pytest.approx(scores(cpu.table).value.tolist())
