"""An edit to code that results or weights rest on makes them stale, wherever that code lies."""

import importlib
import sys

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
        ("bench/report/style.py", False, False),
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
