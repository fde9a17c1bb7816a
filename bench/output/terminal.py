"""The table that a job prints."""

import io
import math

import pandas as pd
from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from filterbench.bench.results import Results
from filterbench.bench.scoring.scores import ALL
from filterbench.bench.scoring.verdicts import (
    Figure,
    basis,
    best,
    consistency,
    duration,
    figures,
    is_tie,
    with_error,
)

_MAX_VARIABLES = 8
_FILTERS_SIDE_BY_SIDE = 4
_OPTIONAL = (
    ("mode_error", "mode error"),
    ("parameter_rmse", "RMSE of"),
    ("r_armse", "from teacher"),
    ("violations", "out of bounds"),
    ("out_of_range", "outside training"),
)
_COSTS = (
    ("ns_per_step", "time per run-step", 1e-9),
    ("latency_us", "latency, one run", 1e-6),
    ("compile_s", "compiling", 1.0),
    ("train_s", "training", 1.0),
)


def render(results: Results) -> Group:
    table, setup = results.table, results.setup
    first = table.iloc[0]
    runs = f"{first.runs:,} run{'s' * bool(first.runs > 1)} of {setup.steps:,} steps"
    mode = "compiled" if setup.compiled else "eager"
    if eager := [name for name in results.traces if setup.compiled and name not in setup.compiled]:
        mode += f" (but {', '.join(eager)} eager)"
    threads = f"{setup.threads} thread{'s' * (setup.threads > 1)}"
    title = (
        f"{first.plant}, {first.scenario}: {runs}; {setup.device}, {setup.dtype}, {threads}, {mode}"
    )

    columns = {
        name: _cells(rows, basis(table), name == best(table))
        for name, rows in table.groupby("filter", sort=False)
    }
    names = list(columns)
    grids = [
        _grid({name: columns[name] for name in names[start : start + _FILTERS_SIDE_BY_SIDE]})
        for start in range(0, len(names), _FILTERS_SIDE_BY_SIDE)
    ]
    return Group(Text(title, style="bold"), *grids, *_notes(results))


def as_text(results: Results) -> str:
    buffer = io.StringIO()
    Console(file=buffer, width=120, force_jupyter=False).print(render(results))
    return buffer.getvalue()


def _grid(columns: dict[str, dict[str, Text]]) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    grid.add_column(overflow="fold")
    for name in columns:
        grid.add_column(Text(name), justify="right", overflow="fold")
    labels = dict.fromkeys(
        label for cells in sorted(columns.values(), key=len)[::-1] for label in cells
    )
    for label in labels:
        grid.add_row(Text(label), *(cells.get(label, "-") for cells in columns.values()))
    return grid


def _cells(rows: pd.DataFrame, ranked_on: str, is_best: bool) -> dict[str, Text]:
    """Return one filter's column, by the label of each line."""
    cells = {}
    failed, runs = rows.iloc[0][["failed", "runs"]]
    mark = "*" if failed else ""
    errors = figures(rows, ranked_on)
    label = "RMSE" if ranked_on == "rmse" else "one-step RMSE"
    if len(errors) > _MAX_VARIABLES and ranked_on == "rmse":
        errors = {"over states": figures(rows, "spatial_rmse")[ALL]}
    for variable, error in errors.items():
        cells[f"{label} {variable}"] = Text(with_error(error) + mark)
    if excess := figures(rows, f"{ranked_on}_excess").get(ALL):
        cells["against the best"] = Text("best", "bold green") if is_best else _standing(excess)
    for metric, name in _OPTIONAL:
        for variable, extra in list(figures(rows, metric).items())[:_MAX_VARIABLES]:
            if extra.value or metric == "mode_error":
                cells[f"{name} {variable}".removesuffix(f" {ALL}")] = Text(with_error(extra) + mark)
    for metric in ("nees", "nis"):
        if figure := figures(rows, metric).get(ALL):
            verdict = consistency(figure)
            text = (
                "-" if math.isnan(figure.value) else f"{figure.value:#.3g}{mark} {verdict}".strip()
            )
            cells[metric.upper()] = Text(text, style="green" if verdict == "ok" else "yellow")
    if runs == 1 and (loglik := figures(rows, "loglik").get(ALL)):
        cells["log-likelihood"] = Text("-" if failed else f"{loglik.value:.6f}")
    for metric, name, unit in _COSTS:
        if (cost := figures(rows, metric).get(ALL)) and cost.value:
            cells[name] = Text(duration(cost.value * unit))
    cells["failed runs"] = Text(f"{failed:,}", style="red" if failed else "")
    return cells


def _standing(excess: Figure) -> Text:
    if math.isnan(excess.value):
        return Text("-")
    if is_tie(excess):
        return Text(f"tie ({excess.value:+.2f}%)", style="green")
    return Text(f"{'+' * (excess.value > 0)}{with_error(excess)}%")


def _notes(results: Results) -> list[Text]:
    notes = ["± is a 95% interval. NEES and NIS: 1 is ideal, high is overconfident."]
    if (names := results.setup.float32) and results.setup.dtype != "float32":
        notes += [f"The network of {', '.join(names)} ran in float32."]
    for name, rows in results.failures.groupby("filter", sort=False):
        first = rows.loc[rows["step"].idxmin()]
        notes += [f"* {name}: surviving runs only. Run {first.run} failed at step {first.step}."]
    return [Text(note, style="dim") for note in notes]
