"""Random programs with indices, reductions, matrices, loops, and clamps that bind."""

import pytest

from filterbench.bench.compiler.codegen.processor import Processor
from filterbench.bench.compiler.runtime import compiled_step
from support import fuzzing


@pytest.mark.parametrize("first", range(0, 24, 6))
def test_structures(first):
    assert sum(map(fuzzing.check_structures, range(first, first + 6))) >= 3


def test_a_search_for_each_element_of_a_matrix():
    assert fuzzing.check_structures(2050)


@pytest.mark.parametrize("seed", range(12))
def test_edges_of_domains(seed):
    fuzzing.check_edges(seed)


@pytest.mark.parametrize("seed", range(3))
def test_composed_functions(seed):
    fuzzing.check_functions(seed)


@pytest.mark.skipif("-mfma" not in Processor.at_hand().flags, reason="nothing is fused here")
def test_the_fuzzer_finds_a_fused_product(monkeypatch):
    monkeypatch.setattr(compiled_step, "forbid_harmful_fusion", lambda nodes: None)
    with pytest.raises(AssertionError, match="seed"):
        list(map(fuzzing.check_edges, range(12)))
