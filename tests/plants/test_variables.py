import pickle

import pytest
import torch
import yaml

from filterbench.bench import Scenario, load_plant, save_plant, simulate
from filterbench.plants import (
    Cstr,
    Input,
    InputError,
    Levels,
    Linear,
    Output,
    Plant,
    RangeBearing,
    State,
)
from filterbench.plants.features import variables


class Plain(Plant):
    states, inputs, outputs = ("heading", "level"), ("turn", "feed"), ("heading", "level")
    x0, P0, Q, R = (3.0, 0.0), 0.01, 0.01, 0.01
    units = {"time": "s"}
    excitation = Levels([[0.2, 0.0], [0.4, 1.0], [0.1, 2.0], [0.3, 1.0]])

    def step(self, x, u, w):
        return x[0] + u[0], x[1] + u[1]


class Old(Plain):
    angles, delays, saturation = ("heading",), {"turn": 1, "feed": 2}, {"level": (None, 0.5)}


class New(Plain):
    states = (State("heading", angle=True, unit="rad"), State("level", position=2, period=5))
    inputs = (Input("turn", delay=1), Input("feed", delay=2))
    outputs = ("heading", Output("level", unit="m", saturation=(None, 0.5)))


NESTED = {
    "states": {"heading": {"angle": True}},
    "inputs": {"turn": {"delay": 1}, "feed": {"delay": 2}},
    "outputs": {"level": {"saturation": [None, 0.5]}},
}


def readings(plant):
    return simulate(plant, steps=6, runs=2).y


def delays(plant):
    return [each.delay for each in variables(plant, Input)]


def test_every_way_to_declare_features_gives_the_same_data(tmp_path):
    save_plant(Plain(**NESTED), tmp_path / "plant.yaml")
    expected = readings(Old())
    assert not torch.equal(readings(Plain()), expected)
    for plant in (
        New(),
        New().replace(R=0.01),
        pickle.loads(pickle.dumps(New())),
        Plain(**NESTED),
        Plain(**Plain(**NESTED).settings()),
        Scenario(model=NESTED).assumed(Plain()),
        load_plant(tmp_path / "plant.yaml"),
    ):
        assert torch.equal(readings(plant), expected)


def test_a_signal_is_its_name_and_shares_features_with_its_namesake():
    plant = New()
    assert New.states == plant.states == ("heading", "level")
    assert yaml.safe_load(yaml.safe_dump(plant.outputs)) == ["heading", "level"]
    assert plant.units == {"time": "s", "heading": "rad", "level": "m"}
    heading, level = variables(plant, Output)
    assert (heading.angle, heading.position, level.position) == (True, None, 2)
    assert [each.period for each in variables(plant, State)] == [None, 5]
    apart = plant.replace(
        outputs={"heading": {"angle": False}}, states={"heading": {"angle": True}}
    )
    assert [variables(apart, kind)[0].angle for kind in (State, Output)] == [True, False]


def test_a_change_keeps_the_other_fields_and_the_original():
    plant = New()
    assert delays(plant.replace(**{"inputs.turn.delay": 3})) == [3, 2]
    assert delays(Scenario(model={"inputs.feed.delay": {"times": 2}}).assumed(plant)) == [1, 4]
    assert delays(plant) == [1, 2]
    assert Cstr(states={"T": {"unit": "°C"}}).replace(R=1).units["T"] == "°C"
    assert Cstr.units["T"] == "K"


def test_the_later_of_an_old_and_a_new_declaration_wins():
    class Longer(New):
        delays = {"turn": 4}

    class Renewed(Old):
        inputs = (Input("turn", delay=5), "feed")

    assert delays(Longer()) == [4, 0]
    assert delays(Renewed()) == [5, 2]
    assert delays(New(delays={"turn": 3})) == [3, 2]
    assert delays(New(delays=None).replace(delays={"turn": 3})) == [3, 0]
    assert delays(Old(inputs={"turn": {"delay": 6}})) == [6, 2]
    assert delays(Old(inputs={"turn": {"delay": 6}}).replace(delays={"turn": 3})) == [3, 2]
    assert not any(each.angle for each in variables(RangeBearing(angles=()), Output))


def test_fields_are_set_on_the_command_line(cli, tmp_path):
    data = tmp_path / "out"
    cli("simulate", "plant=linear", "plant.outputs.y1.saturation=[9,10]", "steps=3", f"out={data}")
    (log,) = data.glob("*.csv")
    assert log.read_text().count(",9") == 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Input("feed", delay=-1), "inputs.feed.delay must not be negative"),
        (lambda: State("x", angel=True), "Did you mean 'angle'"),
        (lambda: State("x", period=0), "states.x.period must be above 0"),
        (lambda: Output("y", saturation=(2, 1)), "outputs.y.saturation must have its low"),
        (lambda: Output("y", unit=3), "outputs.y.unit must be text"),
        (lambda: Linear(outputs={"y2": {"angle": True}}), "plant.outputs: 'y2'"),
        (lambda: Linear(outputs=("a",)), "one field at a time"),
        (lambda: New(outputs={"level": {"angle": True}}), "cannot both wrap"),
        (lambda: type("P", (Plain,), {"inputs": (State("u"),)})(), "of another kind"),
    ],
)
def test_nonsense_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()
