"""An edit to code that results or weights rest on makes them stale, wherever that code lies."""

import importlib
import sys
from types import ModuleType

import pytest

from filterbench.bench.cli.job import Job
from filterbench.bench.core import code_hash
from filterbench.bench.training import identity
from filterbench.filters import NARX
from filterbench.plants import Linear, Signal, Sum


def weights_hash(plant):
    return identity.fingerprint(NARX(), plant, plant)


@pytest.mark.parametrize(
    ("file", "job_is_new", "weights_are_new"),
    [
        ("bench/data/simulation.py", True, True),
        ("bench/training/trainer.py", True, True),
        ("bench/a_new_layer/deep/kernel.c", True, True),
        ("filters/kalman/ukf.py", True, True),
        ("plants/steam/tables.py", True, True),
        ("bench/store/sampling.py", True, False),
        ("bench/cli/build.py", True, False),
        ("bench/report/charts/style.py", False, False),
        ("plants/__pycache__/plant.pyc", False, False),
    ],
)
def test_an_edit_of_ours(tmp_path, monkeypatch, file, job_is_new, weights_are_new):
    monkeypatch.setattr(code_hash, "_PACKAGE", tmp_path)
    monkeypatch.setattr(code_hash, "of_filterbench", code_hash.of_filterbench.__wrapped__)
    (tmp_path / file).parent.mkdir(parents=True)
    hashes = []
    for text in ("before", "after"):
        (tmp_path / file).write_text(text)
        hashes.append((Job("run", {"filter": {}}, {}, "").fingerprint(), weights_hash(Linear())))
    assert [a != b for a, b in zip(*hashes, strict=True)] == [job_is_new, weights_are_new]


def test_the_hash_looks_where_the_package_is():
    assert code_hash.of_filterbench() != code_hash.of_filterbench("data")


def test_an_edit_of_a_signal_inside_another():
    hashes = set()
    for level in (1, 2):
        code = f"class Own(Signal):\n    def emit(self, memory, now): return None, {level}"
        exec(code, names := {"__name__": "a_notebook", "Signal": Signal})
        hashes.add(weights_hash(Linear(B=[[1], [0]], excitation=Sum([names["Own"]()]))))
    assert len(hashes) == 2


@pytest.mark.parametrize("in_a_notebook", [False, True])
def test_an_edit_of_a_module_that_the_users_class_imports(tmp_path, monkeypatch, in_a_notebook):
    code = "import rig_laws\nfrom filterbench.plants import Linear\nclass Rig(Linear):\n"
    code += "    def measure(self, x): return rig_laws.GAIN * x[:1]"
    for folder in ("lab", "lib"):
        (tmp_path / folder).mkdir()
        monkeypatch.syspath_prepend(tmp_path / folder)
    (tmp_path / "lab/hashed_rig.py").write_text(code)
    (tmp_path / "lib/rig_laws.py").write_text("from rig_constants import GAIN")
    (constants := tmp_path / "lib/rig_constants.py").write_text("GAIN = 1")
    if in_a_notebook:
        exec(code, names := {"__name__": "a_notebook"})
    else:
        names = vars(importlib.import_module("hashed_rig"))
    before = weights_hash(plant := names["Rig"]())
    assert weights_hash(plant) == before
    constants.write_text("GAIN = 2")
    assert weights_hash(plant) != before
    for name in ("hashed_rig", "rig_laws", "rig_constants"):
        sys.modules.pop(name, None)


RIG = """\
from filterbench.plants import Plant, Signal

POLE, LIMIT, TABLE = 0.9, 1e6, {"gain": 1.0, "late": 0.0, "drive": 1.0, "fault": 0.0}

def limited(x):
    return x.clamp(max=LIMIT)

class Drive(Signal):
    def emit(self, memory, now):
        return memory, TABLE["drive"] * now.draws.uniform(1)

class Rig(Plant):
    states, inputs, outputs, modes = ("x",), ("u",), ("y",), (0, 1)
    x0, P0, Q, R, excitation = 0.0, 1.0, 0.1, 0.1, Drive()

    def step(self, x, u, w):
        return POLE * limited(x) + u + TABLE["late"] * (self.time > 50) + TABLE["fault"] * self.mode

    def measure(self, x):
        return TABLE["gain"] * x
"""


@pytest.fixture(params=["file", "notebook"])
def rig(request, tmp_path, monkeypatch):
    """Runs a text, and returns the names that it defines."""

    def run(text):
        monkeypatch.setitem(sys.modules, "own_rig", module := ModuleType("own_rig"))
        path = tmp_path / "own_rig.py"
        if request.param == "file":
            path.write_text(text)
            module.__file__ = str(path)
        exec(compile(text, path, "exec"), vars(module))
        return vars(module)

    return run


def test_a_global_that_changes_what_the_plant_does(rig):
    names = rig(RIG)
    hashes = [weights_hash(plant := names["Rig"]())]
    for name, value in {"POLE": -0.9, "LIMIT": 2e6}.items():
        names[name] = value
        hashes.append(weights_hash(plant))
    for key in names["TABLE"]:
        names["TABLE"][key] += 1e-4
        hashes.append(weights_hash(plant))
    assert len(set(hashes)) == 7
    names.update(mode=3, time=4)  # which the plant has as attributes, but does not read as globals
    assert weights_hash(plant) == hashes[-1]


def test_a_comment_is_no_edit(rig):
    commented = "# A rig.\n\n" + RIG.replace(
        "        return POLE", "        # Why.\n        return  POLE"
    )
    texts = RIG, commented, RIG.replace("max=LIMIT", "max=2 * LIMIT")
    first, second, third = (weights_hash(rig(text)["Rig"]()) for text in texts)
    assert first == second != third
