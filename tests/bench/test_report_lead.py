"""The answer that a page leads with, and the command that it gives as the next step."""

import html
import re
import shlex
from pathlib import Path

import pytest
import yaml

from filterbench.bench.report.cases import rank
from filterbench.bench.report.page import lead
from filterbench.bench.store.collection import Collection
from support import text_of

TINY = "runs=16 steps=9 latency=false out=o".split()
OWN_FILTER = "from filterbench.filters import KF\n\nclass MyFilter(KF):\n    pass\n"


def next_command():
    page = Path("o/report.html").read_text(encoding="utf-8")
    found = re.search("<pre>(.*)</pre>", page.partition("Next step")[2].partition("</div>")[0])
    return found and shlex.split(html.unescape(found[1]))


@pytest.mark.parametrize(
    ("job", "name"),
    [
        ("plant=linear filter=[open_loop,kf] plant.A=[[0.9,0.1],[0,0.5]] plant.R=1e-05", "kf"),
        (
            "plant=linear filter=[open_loop,mine.py:MyFilter] filter.my_filter.q_scale=2",
            "my_filter",
        ),
        ("--config-dir own plant=rig filter=slow dtype=float32 ~plant.R", "slow"),
    ],
)
def test_the_export_command_builds_what_the_job_ran(cli, no_plots, job, name):
    Path("mine.py").write_text(OWN_FILTER)
    for path, text in {"plant/rig": "[linear]\nR: 2", "filter/slow": "[kf]\nq_scale: 0.1"}.items():
        Path("own", path).parent.mkdir(parents=True)
        Path("own", f"{path}.yaml").write_text(f"defaults: {text}")
    cli("run", *job.split(), *TINY)
    ran = yaml.safe_load(cli("run", *job.split(), "--cfg", "job"))
    command = next_command()
    assert command[:2] == ["filterbench", "export"]
    exported = yaml.safe_load(cli(*command[1:], "--cfg", "job"))
    assert (exported["plant"], exported["dtype"]) == (ran["plant"], ran["dtype"])
    assert exported["filter"] == {name: ran["filter"][name]}


def test_a_sweep_gives_its_winners_options_and_tuned_settings(cli, no_plots):
    job = "plant=linear filter=kf filter.kf.q_scale=1e4,1 plant.R=0.1,1"
    cli("run", "-m", *job.split(), *TINY)
    assert "kf (q_scale=1) is the most accurate, or ties with it, in each of 2" in text_of(
        "o/report.html"
    )
    assert next_command()[2:-1] == [
        "plant=linear",
        "filter=kf",
        "filter.kf.q_scale=1",
        "plant.R=0.1",
    ]

    cases = rank(collection := Collection.read([Path("o")]))
    cases[0].pick.tunings = [{"changed": ["q_scale"], "values": {"q_scale": 0.25}}]
    cases[1].pick, *cases[1].ties = [cases[1].filters[0]] * 2
    answer, step = lead.elements(cases, {}, collection)
    assert answer.text.startswith("No one filter suits all 2 cases.")
    assert "filter.kf.q_scale=0.25 plant.R=0.1" in step.command
    assert "kf (q_scale=1)" in answer.text


def test_no_command_is_made_up_for_a_filter_that_none_selects(cli, no_plots):
    Path("conf/filter").mkdir(parents=True)
    Path("conf/filter/both.yaml").write_text("defaults: [kf, open_loop]\nkf: {q_scale: 2}")
    cli("run", "plant=linear", "filter=both", *TINY)
    assert "Write kf as C" in text_of("o/report.html")
    assert next_command() is None


def test_a_lead_that_may_be_luck_asks_for_more_runs(cli, no_plots):
    job = "run plant=linear filter=[kf,open_loop] steps=9 latency=false out=o".split()
    cli(*job, "runs=1")
    assert next_command() == ["filterbench", *job, "runs=256"]
