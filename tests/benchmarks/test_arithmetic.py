"""Every filter's cost beside the arithmetic in its step, so that a wasteful one stands out.

An operation is one number made by an elementwise function or taken in by a sum, or half a
multiply-add of a matrix product. The physics counts too, and an exponential counts as one.
"""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from filterbench.bench import train
from support import catalogue
from support.timing import Steps, block_size

aten = torch.ops.aten
HOMES = {"kf": "linear", "hybrid_pf": "heated_tank", "threshold": "heated_tank"}
HOMES |= dict.fromkeys(("adaptive_nn", "adaptive_nn_online"), "motor_pump")
CASES = [(HOMES.get(name, "cstr"), name) for name in catalogue.FILTERS]
CASES += [("williams_otto", name) for name in ("ekf", "ukf", "icukf")]
STEPS = 10


class Operations(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        with self:  # in inference mode, composite functions such as `@` arrive whole
            if (result := function.decompose(*args, **kwargs or {})) is not NotImplemented:
                return result
        result = function(*args, **kwargs or {})
        if function in (aten.mm.default, aten.bmm.default):
            self.count += 2 * result.numel() * args[0].shape[-1]
        elif torch.Tag.reduction in function.tags or function is aten.cumsum.default:
            self.count += args[0].numel()
        elif torch.Tag.pointwise in function.tags and function is not aten.clone.default:
            self.count += result.numel()
        return result


@pytest.mark.usefixtures("one_core")
@pytest.mark.parametrize(("plant_name", "name"), CASES)
def test_cost_beside_arithmetic(pace, note, plant_name, name):
    plant, group = catalogue.plant(plant_name), f"{name} on {plant_name}"
    method = train(plant, catalogue.full_size(name))
    model = plant.assumed_model()
    eager = Steps(plant, method, block_size(model, method, compile=False), STEPS, compile=False)
    with Operations() as operations:
        eager()
    note(group, "operations", operations.count / eager.units)
    compiled = Steps(plant, method, block_size(model, method), STEPS)
    pace(group, "compiled", compiled, compiled.units)
    note(group, "eager", eager.best_seconds() * 1e9 / eager.units)
    assert operations.count > 0
