"""Check whether a device gives the right figures, and how fast: `filterbench check`."""

import logging
import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import pandas as pd
import torch

from filterbench.bench.api.device_check import Finding, check_device
from filterbench.bench.cli import build
from filterbench.bench.cli.composer import Composer, Config
from filterbench.bench.cli.job import Invocation, output_folder
from filterbench.bench.cli.messages import say
from filterbench.bench.cli.overrides import Setting
from filterbench.bench.compiler.runtime import nvrtc
from filterbench.bench.compiler.runtime.toolchain import Toolchain
from filterbench.bench.core import usercode
from filterbench.bench.core.disk import files
from filterbench.bench.core.hardware import gpu_obstacle
from filterbench.bench.core.runtime import Runtime
from filterbench.bench.report.text.console import Line, rendered
from filterbench.bench.report.text.tables import Cell, TextTable
from filterbench.plants.errors import InputError

log = logging.getLogger(__name__)

_TABLE = "check.csv"
_MOST_FAULTS, _LONGEST_REMARK = 6, 200  # in the text for a bug report
_USUAL: list[dict[str, Any]] = [
    {"plant": "cstr", "filter": ["ekf", "ukf"]},
    {"plant": "williams_otto", "filter": ["ukf"]},
    {"plant": "heated_tank", "filter": ["pf"]},
    {
        "plant": "heated_tank",
        "filter": ["hybrid_pf"],
        "filter.hybrid_pf.particles": 100_000,
        "runs": 3,
    },
    {"plant": "distillation_column", "filter": ["ukf"], "runs": 8},
]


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
    say(f"{_as_text(findings)}Wrote {out / _TABLE}\n\nFor a bug report, paste this:")
    say(_for_a_bug_report(runtime, findings))
    if wrong := [f"{f.filter} on {f.plant} in {f.dtype}" for f in findings if not f.agrees]:
        raise InputError(
            f"{runtime.device} does not agree with torch on the CPU for "
            f"{', '.join(dict.fromkeys(wrong))}. See {out / _TABLE}."
        )
    if not any(finding.engine == "kernel" for finding in findings):
        raise InputError(f"No kernel could be built, so none was checked. {findings[0].remark}")


def _for_a_bug_report(runtime: Runtime, findings: Sequence[Finding]) -> str:
    """Return the versions, the hardware, and the cases that disagreed or got no kernel."""
    toolchain = Toolchain.find()
    lines = [
        f"filterbench {version('filterbench')}, Python {platform.python_version()}, "
        f"torch {torch.__version__}, {platform.system()} {platform.machine()}",
        f"{runtime.device}: {findings[0].processor}",
        f"C compiler: {toolchain.version.splitlines()[0] if toolchain else 'none'}",
    ]
    if runtime.device.type == "cuda":
        major, minor = torch.cuda.get_device_capability(runtime.device)
        builder = gpu_obstacle(runtime.device, needs_kernels=True) or nvrtc.version()
        lines.append(f"sm_{major}{minor}, CUDA {torch.version.cuda}, {builder}")
    faulty = [each for each in findings if not each.agrees or each.engine != "kernel"]
    lines.append(f"{len(findings) - len(faulty)} of {len(findings)} cases agree as kernels")
    lines += [
        f"{each.filter} on {each.plant}, {each.dtype}, {each.runs} runs: {each.engine}, "
        f"difference {each.difference:.0e}. {each.remark[:_LONGEST_REMARK]}".strip()
        for each in faulty[:_MOST_FAULTS]
    ]
    return "\n".join(lines)


def _configs(composer: Composer, settings: Sequence[Setting]) -> list[Config]:
    """Return the configs of the usual cases, unless a plant or a filter was typed."""
    if any(setting.key.startswith(("plant", "filter")) for setting in settings):
        return [composer.compose(settings)[0]]
    typed = {setting.key for setting in settings}
    cases = (
        [Setting(k, v, f"{'++' * ('.' in k)}{k}={v}") for k, v in case.items() if k not in typed]
        for case in _USUAL
    )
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
