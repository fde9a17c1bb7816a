"""A filter's declared capabilities decide its refusals, and the manual's table agrees with them."""

from dataclasses import dataclass
from pathlib import Path

import pytest
import torch

from filterbench.bench import Stepper
from filterbench.filters import EKF, IEKF, MHE, PF, RLS, UKF, Joint
from filterbench.filters.capabilities import capabilities, declare
from filterbench.filters.wrapper import Wrapper
from filterbench.plants import Cstr, InputError, Linear, Logged
from support import catalogue, scalar_plant

MANUAL = Path(__file__).parents[2] / "docs" / "filters.md"
FEATURES = ("angles", "feedthrough", "delays", "saturation", "disturbances", "modes")


def table_cells(supported):
    y_std = "No" if not supported.y_std else "Yes" if supported.exact_readings else "Above 0"
    offers = {
        "`fit`": supported.fit,
        "`smooth`": supported.smoothing,
        "`robust`": supported.robust,
        "`Joint`": supported.joint,
        "bounds": supported.constraints == "bounds",
        "constraints": supported.constraints == "all",
        "mode tracking": supported.tracks_modes and supported.modes,
        "a log alone": not supported.needs_physics,
    }
    refused = [name for name in FEATURES if not getattr(supported, name)]
    return ", ".join(filter(offers.get, offers)) or "None", ", ".join(refused) or "None", y_std


def test_the_manual_lists_what_each_filter_declares():
    groups = {}
    for name in catalogue.FILTERS:
        groups.setdefault(table_cells(capabilities(catalogue.method(name))), []).append(f"`{name}`")
    expected = [f"| {' | '.join([', '.join(names), *cells])} |" for cells, names in groups.items()]
    section = MANUAL.read_text(encoding="utf-8").split("## What each filter honours")[1]
    table = section.split("|---|---|---|---|\n")[1].split("\n\n")[0]
    assert sorted(table.splitlines()) == sorted(expected), "\n".join(expected)


class Switching(Linear):
    modes, transitions = (0, 1), ((0.9, 0.1), (0.1, 0.9))


PLANTS = {
    "angles": lambda: catalogue.plant("range_bearing"),
    "feedthrough": lambda: scalar_plant(B=1, D=1),
    "delays": lambda: scalar_plant(B=1, delays={"u1": 2}),
    "saturation": lambda: scalar_plant(saturation={"y1": (0, 1)}),
    "disturbances": Cstr,
    "modes": lambda: Switching(A=1, C=1, R=1),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_is_refused_by_the_filters_that_declare_so_and_by_no_others(feature):
    plant, methods = PLANTS[feature](), list(map(catalogue.method, catalogue.FILTERS))
    refusing = [f.name for f in methods if f"without {feature}" in str(catalogue.refusal(f, plant))]
    assert refusing == [f.name for f in methods if not getattr(capabilities(f), feature)]
    assert refusing


def test_declarations_combine_over_several_bases_and_options():
    plain, once = capabilities(IEKF()), capabilities(IEKF(linearise_once=True))
    assert (plain.fit, plain.smoothing, once.fit, once.robust) == (True, False, False, True)


def test_a_misspelt_capability_is_an_error():
    with pytest.raises(TypeError, match="smooth"):
        declare(smooth=False)


def test_a_users_filter_keeps_its_own_names_and_the_attributes_of_the_releases():
    @dataclass(frozen=True)
    class Own(UKF):
        capabilities: int = 1
        _capabilities: int = 2
        smoothing: float = 0.0
        needs_physics = False

        @property
        def tracks_modes(self):
            return not super().tracks_modes

    found = capabilities(Own())
    assert (found.smoothing, found.needs_physics, found.tracks_modes) == (True, False, True)
    assert (PF().tracks_modes, RLS.needs_physics, Joint.needs_physics) == (True, False, True)


def test_a_wrapper_runs_and_refuses_as_its_inner_filter_does():
    plant = scalar_plant(A=0.5)
    wrapped, plain = (Stepper(plant, f, compile=False) for f in (Wrapper(PF(20)), PF(20)))
    assert torch.equal(wrapped.start([1]).mean, plain.start([1]).mean)
    assert torch.equal(wrapped.step([], [2]).mean, plain.step([], [2]).mean)
    with pytest.raises(InputError, match="y_std has a zero"):
        wrapped.step([], [2], y_std=[0])
    with pytest.raises(InputError, match="mhe needs a plant without saturation"):
        Stepper(PLANTS["saturation"](), Wrapper(MHE()))
    on_a_log = Stepper(Logged(outputs=["y"]), Wrapper(RLS()), compile=False)
    assert on_a_log.start([1]).predicted.shape[-1] == 1
    assert not capabilities(Wrapper(EKF())).fit


def test_joint_estimation_refuses_a_filter_that_cannot_take_further_states():
    with pytest.raises(InputError, match="mhe cannot"):
        Joint(MHE()).check(Cstr())
