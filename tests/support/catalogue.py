"""Every built-in plant and filter, as its YAML builds it."""

from filterbench.bench.core import builders
from filterbench.plants import InputError

PLANTS, FILTERS = builders.builtin_names("plant"), builders.builtin_names("filter")

_DISTILLED = {"epochs": 1, "samples": 16, "layers": [3, 2], "training_runs": 4, "training_steps": 2}
_ADAPTIVE = {"records": 2, "record_steps": 5, "forced_batches": 1, "feedback_batches": 1}
_MHE = {"horizon": 1, "iterations": 2}
QUICK = {
    **dict.fromkeys(("adaptive_nn", "adaptive_nn_online"), _ADAPTIVE),
    **dict.fromkeys(("nn_ukf", "nn_cukf", "nn_icukf", "nn_pf"), _DISTILLED),
    "nn_mhe": _DISTILLED | {"teacher": {"_target_": "filterbench.filters.MHE", **_MHE}},
    **{name: {"particles": 50} for name in ("pf", "hybrid_pf", "adapted_pf")},
    "rbpf": {"particles": 20},
    **{name: {"iterations": 2} for name in ("iekf", "iplf")},
    "kalman_net": {"updates": 1, "training_runs": 4, "training_steps": 2},
    "fixed_gain": {"training_runs": 2, "training_steps": 2},
    "mhe": _MHE,
    "narx": {"epochs": 1, "restarts": 1, "hidden": 2, "training_runs": 4, "training_steps": 2},
}
"""Options that make a filter, and its training, take next to no time."""


def plant(name):
    settings = builders.builtin("plant", name)
    del settings["filters"]
    return builders.instantiate("plant", settings)


def method(name, leave_out=()):
    quick = {key: value for key, value in QUICK.get(name, {}).items() if key not in leave_out}
    return builders.instantiate(name, builders.builtin("filter", name)[name] | quick)


def full_size(name):
    """A step as costly as the default one, with next to no training."""
    return method(name, leave_out=("layers", "hidden", "particles", "horizon", "iterations"))


def refusal(method, plant):
    try:
        method.check(plant.assumed_model())
    except InputError as error:
        return str(error)
    return None
