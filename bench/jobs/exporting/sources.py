"""The exported files' text. A user's name enters only as a comment or a checked identifier."""

import functools
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import jinja2
import torch

from filterbench.bench.compiler.codegen import cuda_source, portable_source, team_source
from filterbench.bench.compiler.codegen.dialects import Scalar, SinglePrecision
from filterbench.bench.compiler.ir.graph import Program
from filterbench.bench.jobs.exporting.estimator import Estimator
from filterbench.bench.scoring.traces import by_unique_label
from filterbench.filters.filter import Filter
from filterbench.filters.learned_filter import option_fields
from filterbench.plants.plant import Plant

SIGNATURE = "Written by filterbench"
_SCALAR_RESULTS = ("loglik", "mode")
_LONGEST_SETTING = 120  # characters


class Sources:
    def __init__(self, estimator: Estimator, method: Filter, model: Plant, prefix: str) -> None:
        self._estimator, self._prefix = estimator, prefix
        is_single = model.x0.dtype == torch.float32
        self._dialect = SinglePrecision() if is_single else Scalar()
        kinds = {"input": model.inputs, "output": model.outputs, "state": model.states}
        kinds |= {"parameter": tuple(estimator.parameters)} if estimator.parameters else {}
        self._facts = {
            "prefix": prefix,
            "PREFIX": prefix.upper(),
            "signature_line": f"{SIGNATURE} {version('filterbench')}",
            "title": _comment(f"The filter {method.name} for the plant {model.name}"),
            "origin": _origin(method, model),
            "real": self._dialect.type("f64"),
            "is_single": is_single,
            "dt": self._dialect.literal(model.dt, "f64"),
            "time_unit": _comment(model.units.get("time", "")),
            "channels": {kind: _channels(names, model) for kind, names in kinds.items()},
            "estimator": estimator,
        }

    def c(self) -> dict[str, str]:
        estimator = self._estimator
        functions = {name: self._function(name) for name in ("start", "step")}
        memory = [
            f"{self._dialect.type(port.dtype)} part{number}[{port.size}];"
            for number, port in estimator.step.numbered("state")
            if port.size
        ]
        facts = self._facts | {"functions": functions, "memory": memory}
        names = {f"{self._prefix}.{kind}": f"estimator.{kind}" for kind in "hc"} | {
            "example.c": "example.c"
        }
        return {name: _render(template, facts) for name, template in names.items()}

    def cuda(self) -> dict[str, str]:
        estimator, kernels = self._estimator, {}
        has_teams = any(map(cuda_source.needs_teams, (estimator.start, estimator.step)))
        for name, program in (("start", estimator.start), ("step", estimator.step)):
            labels = self._port_labels(program, "state {}", "next state {}", "{}", "{}")
            text, memory = cuda_source.standalone_source(
                program, f"{self._prefix}_{name}", has_teams
            )
            kernels[name] = list(zip(labels, program.ports, strict=True)), text, memory
        facts = {
            "kernels": kernels,
            "prelude": cuda_source.prelude(has_teams),
            "has_teams": has_teams,
            "threads": (team_source if has_teams else cuda_source).THREADS,
        }
        return {
            f"{self._prefix}.cu": _render("estimator.cu", self._facts | facts | {"types": Scalar()})
        }

    def _function(self, name: str) -> dict[str, Any]:
        program = getattr(self._estimator, name)
        labels = self._port_labels(program, "now->part{}", "next->part{}", "{}", "found->{}")
        is_scalar = ("time", *(f"found->{name}" for name in _SCALAR_RESULTS))
        ports = [label if label in is_scalar else label + "[{}]" for label in labels]
        source = portable_source.source(program, self._dialect, ports, name)
        return source._asdict() | {"arguments": self._estimator.arguments(program)}

    def _port_labels(
        self, program: Program, now: str, after: str, signal: str, result: str
    ) -> list[str]:
        estimator, carried = self._estimator, len(self._estimator.step.numbered("state"))
        return [
            *map(now.format, range(len(program.numbered("state")))),
            *map(signal.format, estimator.signals),
            *map(after.format, range(carried)),
            *map(result.format, estimator.results),
        ]


def _channels(names: Sequence[str], model: Plant) -> dict[str, str]:
    """Map each channel's C identifier to a comment with its given name and its unit."""
    pairs = [
        (
            re.sub(r"[^A-Z0-9]+", "_", _comment(name).upper()).strip("_") or str(index),
            _comment(", ".join(filter(None, [name, model.units.get(name)]))),
        )
        for index, name in enumerate(names)
    ]
    return by_unique_label(pairs)


def _origin(method: Filter, model: Plant) -> list[str]:
    def listed(title: str, settings: dict[str, Any]) -> list[str]:
        texts = (f"{name}={_plain(value)}" for name, value in settings.items())
        short = (
            text if len(text) <= _LONGEST_SETTING else text.partition("=")[0] + "=..."
            for text in texts
        )
        return textwrap.wrap(_comment(f"{title}: {', '.join(short)}"), 94, subsequent_indent="  ")

    options = {field.name: getattr(method, field.name) for field in option_fields(method)}
    options = {
        name: v for name, v in options.items() if v is not None and name not in ("weights", "save")
    }
    unused = ("lower", "upper", "input_noise", "true_x0")
    parameters = {name: value for name, value in model.parameters().items() if name not in unused}
    return listed("Filter", options or {"options": "none"}) + listed("Plant", parameters)


def _plain(value: Any) -> str:
    if isinstance(value, torch.Tensor):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_plain, value))}]"
    return (
        f"{value:.7g}"
        if isinstance(value, float)
        else value.name
        if isinstance(value, Filter)
        else str(value)
    )


def _comment(text: str) -> str:
    """Return ASCII that neither starts nor ends a comment, with no trigraph or backslash."""
    text = unicodedata.normalize("NFKD", str(text).replace("°", "deg ").replace("µ", "u"))
    text = "".join(
        letter for letter in text.replace("Ω", "ohm") if not unicodedata.combining(letter)
    )
    return re.sub(r"[^ -~]|[\\?]|(?<=/)\*|\*(?=/)", "_", text)


def _render(template: str, facts: dict[str, Any]) -> str:
    return _templates().get_template(f"{template}.jinja").render(facts)


@functools.cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
