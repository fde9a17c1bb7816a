"""Skogestad's column A."""

import pytest
import torch

from filterbench.bench import simulate
from filterbench.plants import DistillationColumn, InputError, Output
from filterbench.plants.features import variables
from support import column

NOMINAL = column(2.70629, 3.20629)


def test_it_starts_at_the_published_steady_state():
    plant = DistillationColumn()
    published = [0.01, 0.12285385, 0.49872493, 0.84686637, 0.99]
    assert plant.x0[[0, 9, 20, 30, 40]].tolist() == pytest.approx(published, abs=1e-6)
    assert plant.x0[41:].tolist() == [0.5] * 42
    assert plant.outputs == ("T7", "T14", "T21", "T28", "T35")


@pytest.mark.parametrize("stages", [5, 8, 11, 21, 41, 80])
def test_a_column_of_any_size_rests_at_its_start(stages):
    plant = DistillationColumn().replace(stages=stages)
    x = plant.x0[:, None]
    torch.testing.assert_close(plant.advance(x, NOMINAL), x, rtol=0, atol=1e-12)


def test_the_light_component_is_conserved_away_from_rest():
    plant, generator = DistillationColumn(), torch.Generator().manual_seed(0)
    x = plant.x0[:, None] + 0.005 * torch.randn(83, 4, generator=generator).double()
    rate = plant.derivative(x, NOMINAL + column(0.1, -0.05), x[:0])
    light, holdup = x[:41], x[41:82]
    products = (0.5 + 10 * (holdup[[0, -1]] - 0.5)) * light[[0, -1]]
    gained = (holdup * rate[:41] + light * rate[41:82]).sum(0)
    torch.testing.assert_close(gained, x[-1] - products.sum(0))


def test_a_thermometers_field_survives_other_changes():
    plant = DistillationColumn(**{"outputs.T7.saturation": (None, 354.0)})
    changed = plant.replace(feed_lag=100).replace(thermometers=[7, 30])
    first = variables(changed, Output)[0]
    assert (first.saturation, first.position, first.unit) == ((None, 354.0), 7, "K")
    assert simulate(changed, runs=8, steps=1, compile=False).y[..., 0].max() == 354.0
    with pytest.raises(InputError, match="T7"):
        plant.replace(thermometers=[8, 30])
