"""Every example in the manual runs, page by page, in an empty folder.

`python` blocks share one namespace. `sh` blocks are `filterbench` commands. A block whose first
line is `# file: NAME` is saved under that name. `console` blocks are too long, or need more
than this machine, to be run here; of one that installs, only the `filterbench` command at its end
is run. A `text` block right after an example is what it prints.
"""

import re
import shlex
from pathlib import Path

import pytest

from filterbench.bench.compiler.runtime.compiled_step import CompiledStep
from filterbench.bench.core import hardware
from support import measurements, printed

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def _marked(page):
    """What a page shows of costs is true only of kernels."""
    is_costed = re.search(r"^ *(operations|Operations in a step)\b", page.read_text(), re.M)
    return pytest.param(page, marks=[pytest.mark.kernels] if is_costed else [], id=page.name)


@pytest.fixture
def steady_machine(monkeypatch):
    """A recommendation rests on costs, so let a kernel's time follow from its operations."""
    run = CompiledStep.run

    def steady(step, *arguments):
        done = run(step, *arguments)
        return done._replace(seconds=1e-9 * step.operations * done.steps)

    monkeypatch.setattr(CompiledStep, "run", steady)
    monkeypatch.setattr(hardware, "seconds_waited", lambda: 0.0)


@pytest.mark.usefixtures("steady_machine")
@pytest.mark.parametrize("page", list(map(_marked, PAGES)))
def test_examples_run_and_print_what_is_shown(page, cli, capsys, request):
    if page.name != "README.md":
        request.getfixturevalue("no_pages")
    namespace, output = {"__name__": "__main__"}, None
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "text" and output is not None:
            assert not printed.differences(code, output), output
        output = None
        if saved := re.match(r"# file: (\S+)", code):
            Path(saved[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(saved[1]).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            output = "".join(capsys.readouterr())
        elif language == "sh":
            output = ""
            for line in code.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "filterbench"
                output += cli(*arguments)
        elif installed := re.search(r"&& \.venv/bin/filterbench (.*)", code):
            output = cli(*shlex.split(installed[1]))


@pytest.mark.parametrize(
    ("shown", "agrees"),
    [
        ("RMSE 0.181 ± 0.011\ntime 3 µs\n", True),
        ("RMSE 0.181\n...\nbest\n", True),
        ("RMSE 0.19 ± 0.011\n", False),
        ("NEES 0.181\n", False),
        ("best\n...\nRMSE\n", False),
    ],
)
def test_a_wrong_output_is_noticed(shown, agrees):
    output = "RMSE   0.181 ± 0.011\n ───\ntime  870 ns\nkf is best"
    assert (not printed.differences(shown, output)) == agrees


@pages
def test_timings_are_the_stored_ones(page):
    assert measurements.renewed(page.read_text()) == page.read_text()


@pages
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
