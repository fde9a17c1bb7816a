"""The simplifier, the scheduler and the renderer, each by itself."""

import pytest
import torch

from filterbench.bench.compiler.codegen import cpu_source
from filterbench.bench.compiler.codegen.processor import Processor
from filterbench.bench.compiler.ir.graph import Place, TooLarge
from filterbench.bench.compiler.ir.simplify import Builder
from filterbench.bench.compiler.passes.interleave import copies_worth_having, interleaved
from filterbench.bench.compiler.passes.schedule import schedule
from filterbench.bench.compiler.trace import tracing
from filterbench.filters.numerics.sigma_points import deviations, unscented_rule
from support.kernels import normal, on_kernel, program_of


def text_of(program):
    return cpu_source.source(program, 2, Processor())[0]


def test_equal_expressions_are_one_node_and_constants_fold():
    build = Builder()
    a, b = (build.node("input", "f64", detail=Place(0, index)) for index in range(2))
    zero, one, two = (build.number(value, "f64", "a line") for value in (0, 1, 2))
    assert build.op("add", a, b) is build.op("add", b, a)
    assert build.op("sub", a, b) is not build.op("sub", b, a)
    assert build.op("add", build.op("mul", zero, a), build.op("mul", b, one)) is b
    assert build.op("add", a, build.op("mul", build.op("neg", b), a)).op == "sub"
    assert build.op("where", build.op("lt", one, two), a, b) is a
    assert build.op("exp", build.op("sub", two, two)).literal == 1
    assert (build.op("mul", two, two).value, build.op("mul", two, two).literal) == (4, None)


def test_a_graph_stops_at_its_limit():
    build = Builder(limit=3)
    with pytest.raises(TooLarge, match="more than 3 expressions"):
        [build.constant(value, "f64") for value in range(4)]


def test_zeros_of_a_matrix_cost_nothing():
    def operations(matrix):
        return program_of(lambda x: matrix @ x, (4,)).operations

    full = torch.full((4, 4), 0.3, dtype=torch.float64)
    assert [operations(m) for m in (full, full.tril(), full.diag().diag())] == [28, 16, 4]


def test_a_loop_keeps_the_zeros_of_sigma_points(monkeypatch):
    def operations():
        def step(factor):
            return deviations(factor, unscented_rule(10, 1, 0, 1, factor).offsets)

        return program_of(step, (10, 10)).operations

    unrolled = operations()
    monkeypatch.setattr(tracing, "_FLAT_LIMIT", 0)
    assert operations() == unrolled <= 200


def test_only_the_pattern_of_zeros_shapes_the_code():
    def text(gain, *entries):
        setting = torch.tensor(entries, dtype=torch.float64)[:, None]

        def step(x):
            half = 0.5 * x
            return gain * half + setting.sqrt() * x

        return text_of(program_of(step, (2,)))

    assert text(3.0, 2, 5) == text(0.5, 1, 1) == text(7.0, 0.25, 0.5) != text(3.0, 2, 0)


def test_elementwise_work_waits_for_the_loop_that_needs_it():
    def standardise(x):
        return (x[0] - x[0].mean(0)) * x[1].exp()

    plan = schedule(program_of(standardise, (2, 500)))
    loops = [[node.op for node in section.nodes] for section in plan.sections if section.turns]
    assert [sorted(loop) for loop in loops] == [["reduce"], ["exp", "mul", "store", "sub"]]
    assert plan.buffers == []


def test_a_buffer_serves_again_once_its_array_is_dead():
    def centre_often(x):
        for _ in range(6):
            x = x.sin()
            x = x - x.mean(0)
        return x

    assert len(schedule(program_of(centre_often, (500,))).buffers) == 2


def test_only_a_long_chain_is_interleaved():
    def chain(x):
        for _ in range(10):
            x = x.exp() / 3
        return x

    narrow, wide = program_of(chain, (1,)), program_of(chain, (16,))
    assert (copies_worth_having(narrow), copies_worth_having(wide)) == (4, 1)
    assert interleaved(narrow, 4).operations == narrow.operations


def test_no_name_of_the_users_becomes_code():
    text = text_of(program_of(lambda x: {'*/ system("x"); /*': x.sin()}, (2,)))
    assert "system" not in text


def test_a_weights_product_stands_beside_its_sum():
    matrix = normal(3, 4)
    (section,) = schedule(program_of(lambda x: matrix @ x, (4,))).sections
    products = [node for node in section.nodes if node.op == "mul"]
    assert len(products) == 12
    for product in products:
        assert any(
            product in node.args for node in section.nodes[section.nodes.index(product) :][:3]
        )


def most_values_at_once(nodes):
    last_use = {arg: place for place, node in enumerate(nodes) for arg in node.args}
    lives = [(place, last_use.get(node, place)) for place, node in enumerate(nodes)]
    return max(sum(born <= now < dead for born, dead in lives) for now in range(len(nodes)))


def test_an_element_is_finished_before_the_next_is_begun():
    program = program_of(lambda x: ((x * x + 2) * 3).abs(), (12,))
    (section,) = schedule(program).sections
    traced = [node for node in program.nodes if node in section.nodes]
    assert (most_values_at_once(traced), most_values_at_once(section.nodes)) == (12, 1)


def test_slow_operations_stay_side_by_side():
    (section,) = schedule(program_of(lambda x: x.exp() * 3 + 2, (4,))).sections
    assert [node.op for node in section.nodes[:4]] == ["exp"] * 4


@pytest.mark.skipif(not Processor.at_hand().has_libmvec, reason="there are no vector functions")
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_one_run_shares_a_call_among_its_elements(dtype):
    def twice(x):
        return x.to(dtype).exp().exp().double()

    def calls(size):
        text = cpu_source.source(program_of(twice, (size,)), 1, Processor(32, (), True))[0]
        return text.count("= exp_f"), text.count("= exp(") + text.count("= expf(")

    assert [calls(size) for size in (1, 3, 4)] == [(0, 2), (2, 0), (2, 0)]
    x = torch.tensor([0.3, -torch.inf, torch.nan, -0.0, 800, -2, 1]).double()[:, None]
    found = on_kernel(twice, x, exact=False)  # an exact kernel is the same for any number of runs
    torch.testing.assert_close(found, twice(x), equal_nan=True, rtol=1e-6, atol=0)


@pytest.mark.parametrize(("last", "lanes"), [(torch.abs, 8), (torch.exp, 4)])
def test_a_float32_network_between_doubles_fills_its_vectors(last, lanes):
    first, second, x = normal(12, 2).float(), normal(2, 12).float(), normal(2, 19)

    def network(x):
        return last(x + (second @ (first @ x.float()).tanh()).clamp(max=1))

    assert cpu_source.lanes_of(program_of(network, (2,)), Processor(32)) == lanes
    torch.testing.assert_close(on_kernel(network, x), network(x), rtol=1e-5, atol=1e-5)
