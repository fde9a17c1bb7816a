"""`robust=` trusts a reading less the further it lies from its prediction."""

from dataclasses import KW_ONLY, dataclass

import pytest
import torch

from filterbench.bench import Record, Scenario, compare, estimate, fit, simulate
from filterbench.filters import CKF, CUKF, EKF, KF, UKF
from filterbench.plants import InputError, Linear
from support import EAGER, NAN, column, figures, follow, scalar_plant

PAIR = Linear(A=torch.eye(2), C=torch.eye(2), P0=[[1, 0.5], [0.5, 1]], R=1)


@pytest.mark.parametrize("kind", [KF, EKF, UKF, CKF])
@pytest.mark.parametrize(
    ("robust", "expected"),
    [
        (None, (3.8, 1.3, 0.466667, 0.466667)),
        ("huber", (0.956530, 0.487580, 0.782608, 0.492458)),
        ("gate", (0.125, 0.25, 0.875, 0.5)),
        ("student", (0.607706, 0.387916, 0.821366, 0.495622)),
    ],
)
def test_one_wild_channel(kind, robust, expected):
    (belief,), (plain,) = (follow(PAIR, f, [(8, 0.5)]) for f in (kind(robust=robust), KF()))
    assert [*belief.mean, *belief.cov.diagonal()] == pytest.approx(expected, abs=1e-6)
    assert belief.loglik == pytest.approx(plain.loglik)


def test_a_huge_constant_gives_the_plain_filter_and_the_share_is_reported():
    methods = {"plain": KF(), "huge": KF(robust="huber", robust_constant=1e9)}
    record = Record(y=[[8, 0.5], [NAN, NAN], [NAN, 0.4]])
    results = estimate(PAIR, methods | {"gate": KF(robust="gate")}, record, **EAGER)
    assert results.traces["huge"].mean.equal(results.traces["plain"].mean)
    assert [figures(results, name, "downweighted")[0] for name in ("huge", "gate")] == [0, 0.25]


def test_the_smoother_leaves_out_what_the_gate_did():
    found, expected = (
        estimate(scalar_plant(), method, Record(y=column(1, 2, y, 1)), smooth=True, **EAGER)
        for method, y in ((KF(robust="gate"), 50), (KF(), NAN))
    )
    torch.testing.assert_close(found.traces["kf"][:2], expected.traces["kf"][:2])


def test_a_spike_to_a_sensors_limit_is_an_outlier_too():
    plant = scalar_plant(saturation={"y1": (None, 50)})
    assert follow(plant, KF(robust="gate"), [50])[0].mean.item() == 0


@pytest.mark.parametrize("robust", ["huber", "gate", "student"])
def test_one_outlier_does_not_spoil_a_fit(robust):
    y = column(*(10 * 0.9**k + 0.1 * (-1) ** k for k in range(20)))
    y[12] = 50
    plant, method = scalar_plant(A=0.8, x0=10, P0=0, Q=0, R=0.01), KF(robust=robust)
    found = fit(plant, Record(y=y), filter=method, free=["A", "R"], starts=1, compile=False).plant
    assert found.A.item() == pytest.approx(0.899715, abs=1e-4)
    assert found.R.item() == pytest.approx(0.009919, rel=0.01)


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (Scenario(), (0.164, 0.170, 0.167, 0.172)),
        (Scenario(outliers=0.05), (0.305, 0.180, 0.178, 0.179)),
    ],
)
def test_what_robustness_costs_and_gains(scenario, expected):
    methods = {str(name): KF(robust=name) for name in (None, "huber", "gate", "student")}
    results = compare(Linear(), methods, scenario=scenario, runs=8192, latency=False)
    assert not results.setup.obstacles
    found = [figures(results, name, "rmse")[0] for name in methods]
    assert found == pytest.approx(expected, abs=0.003)


def test_outliers_scale_the_noise_and_leave_all_else():
    clean, wild = (
        simulate(Linear(), scenario=Scenario(outliers=share), runs=64, steps=30, compile=False)
        for share in (0, 0.2)
    )
    assert wild.x.equal(clean.x)
    ratio = ((wild.y - wild.x[..., :1]) / (clean.y - clean.x[..., :1])).round()
    assert ratio.unique().tolist() == [1, 10]
    assert (ratio == 10).double().mean() == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (KF, {"robust": "hubert"}, "huber"),
        (KF, {"robust": True}, "huber"),
        (KF, {"robust": "gate", "robust_constant": 0}, "above 0"),
        (CUKF, {"robust": "gate"}, "no robust form"),
    ],
)
def test_a_wrong_choice_is_refused(kind, options, message):
    with pytest.raises(InputError, match=message):
        kind(**options)


def test_a_filter_may_have_a_robust_of_its_own():
    @dataclass(frozen=True)
    class Clipped(KF):
        most: float = 5
        _: KW_ONLY
        label: str = ""

    @dataclass(frozen=True)
    class Switched(Clipped):
        spare: int = 0
        robust: str = "huber"
        _: KW_ONLY
        note: str = ""

        def update(self, model, belief, y):
            return super().update(model, belief, y.clamp(max=self.most) if self.robust else y)

    assert follow(scalar_plant(), Switched(6, 0, "gate"), [8])[0].mean.item() == pytest.approx(3)


class Labelled:
    @property
    def name(self):
        return f"mine_{self.robust}"


@pytest.mark.parametrize("base", [UKF, EKF])
@pytest.mark.parametrize("decorate", [dataclass(frozen=True), lambda kind: kind])
def test_a_subclass_that_only_reads_robust_keeps_it(base, decorate):
    kind = decorate(type("Mine", (Labelled, base), {}))
    (belief,) = follow(PAIR, kind(robust="huber"), [(8, 0.5)])
    assert belief.mean.tolist() == pytest.approx([0.956530, 0.487580], abs=1e-6)
    with pytest.raises(InputError, match="huber"):
        kind(robust="hubr")


def test_a_subclass_that_also_sets_robust_is_told_that_it_is_its_own(caplog):
    @dataclass(frozen=True)
    class Declaring(Labelled, UKF):
        robust: str = "huber"

    @dataclass(frozen=True)
    class Assigning(Labelled, UKF):
        def __post_init__(self):
            object.__setattr__(self, "robust", "gate")

    for kind in (Declaring, Assigning):
        assert follow(PAIR, kind(), [(8, 0.5)])[0].mean.tolist() == pytest.approx([3.8, 1.3])
        assert f"{kind.__name__} both defines and reads `robust`" in caplog.text


def test_a_dataclass_keeps_robust_and_may_give_it_another_default():
    @dataclass(frozen=True)
    class Plain(UKF):
        pass

    @dataclass(frozen=True)
    class Wary(UKF):
        robust: str = "huber"

    for method in (Plain(robust="huber"), Wary()):
        (belief,) = follow(PAIR, method, [(8, 0.5)])
        assert belief.mean.tolist() == pytest.approx([0.956530, 0.487580], abs=1e-6)
