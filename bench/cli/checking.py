"""Check whether a device gives the right figures, and how fast: `filterbench check`."""

import logging
from collections.abc import Sequence

import pandas as pd

from filterbench.bench.api.device_check import Finding, check_device
from filterbench.bench.cli import build
from filterbench.bench.cli.composer import Composer, Config
from filterbench.bench.cli.job import Invocation, output_folder
from filterbench.bench.cli.messages import say
from filterbench.bench.cli.overrides import Setting
from filterbench.bench.core import files, usercode
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.report.text.console import Line, rendered
from filterbench.bench.report.text.tables import Cell, TextTable
from filterbench.plants.errors import InputError

log = logging.getLogger(__name__)

_TABLE = "check.csv"
_USUAL = {"cstr": ["ekf", "ukf"], "williams_otto": ["ukf"], "heated_tank": ["pf"]}


def check(invocation: Invocation) -> None:
    configs = _configs(invocation.composer, invocation.settings)
    out, first = output_folder(configs[0]), configs[0]
    files.check_writable(out, (_TABLE,))
    runtime = Runtime.choose(first["device"], threads=first["threads"])
    findings: list[Finding] = []
    for each in configs:
        with usercode.imported(each) as config:
            plant, filters = build.plant(config), build.filters(config)
            log.info("Checking %s on %s.", ", ".join(filters), plant.name)
            size = config["runs"], config["steps"], config["seed"]
            findings += check_device(plant, filters, runtime, *size)
    table = pd.DataFrame(findings)
    files.publish(out, {_TABLE: files.csv(table)})
    say(f"{runtime.device}: {findings[0].processor}\n{_as_text(findings)}Wrote {out / _TABLE}")
    if wrong := [f"{f.filter} on {f.plant} in {f.dtype}" for f in findings if not f.agrees]:
        raise InputError(
            f"{runtime.device} does not agree with torch on the CPU for "
            f"{', '.join(dict.fromkeys(wrong))}. See {out / _TABLE}."
        )


def _configs(composer: Composer, settings: Sequence[Setting]) -> list[Config]:
    """Return the configs of the usual cases, unless a plant or a filter was typed."""
    if any(setting.key.startswith(("plant", "filter")) for setting in settings):
        return [composer.compose(settings)[0]]
    cases = ([Setting("plant", p, ""), Setting("filter", f, "")] for p, f in _USUAL.items())
    return [composer.compose([*case, *settings])[0] for case in cases]


def _as_text(findings: Sequence[Finding]) -> str:
    header = ["plant", "filter", "dtype", "engine", "runs", "ns_per_step", "difference", "agrees"]
    rows = [
        [
            *map(Cell, (row.plant, row.filter, row.dtype, row.engine, f"{row.runs:,}")),
            *map(Cell, (f"{row.ns_per_step:,.1f}", f"{row.difference:.0e}")),
            Cell("yes") if row.agrees else Cell("NO", "bad"),
        ]
        for row in findings
    ]
    note = (
        "ns_per_step is for one run. difference is from eager torch on the CPU, in the runs' RMSE."
    )
    return rendered([TextTable(header, rows, labels=4), Line(note, "faint")], for_terminal=True)
