"""Every example in the manual runs, page by page, in an empty folder.

`python` blocks share one namespace. `sh` blocks are `filterbench` commands. A block whose first
line is `# file: NAME` is saved under that name. `console` blocks are too long, or need more
than this machine, to be run here.
"""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.parametrize(
    "page",
    [pytest.param(PAGES[0], marks=pytest.mark.kernels), *PAGES[1:]],
    ids=lambda page: page.name,
)
def test_examples_run(page, cli, request):
    if page.name != "README.md":
        request.getfixturevalue("no_pages")
    namespace = {"__name__": "__main__"}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        if saved := re.match(r"# file: (\S+)", code):
            Path(saved[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(saved[1]).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert program == "filterbench"
                cli(*arguments)


@pages
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
