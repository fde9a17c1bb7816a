"""The first words of a page: the answer, and then the next step."""

import json
import re
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from filterbench.bench.report import contest, log_answer
from filterbench.bench.report.page import Answer, Element, NextStep
from filterbench.bench.report.verdict import Verdict
from filterbench.bench.scoring.ranking import Case, RankedFilter
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.outcome import Outcome
from filterbench.plants.configurable import snake_case

_CONFIG_DIR = ("--config-dir", "-cd")


def elements(
    cases: Sequence[Case], verdicts: Mapping[str, Verdict], collection: Collection
) -> list[Element]:
    """`verdicts` are those of the cases that are logs, by their labels."""
    simulated = [case for case in cases if case.pick and case.label not in verdicts]
    sentences = [*_on_logs(list(verdicts.values())), *_on_filters(simulated)]
    advice, command = log_answer.advice(verdicts, len(cases) == 1), ""
    if simulated:
        text, command = _export(simulated, collection, is_alone=len(cases) == 1)
        advice.append(text)
    if not sentences:
        return []
    return [Answer(sentences[0], " ".join(sentences[1:])), NextStep(advice, command)]


def _on_logs(verdicts: Sequence[Verdict]) -> list[str]:
    findings = [verdict.findings[0] for verdict in verdicts]
    if len(findings) < 2:
        return [text for f in findings for text in (f"{f.question} {f.answer}.", f.detail)]
    explained = sum(each.answer.startswith("Yes") for each in findings)
    return [f"The model explains the log in {explained:,} of {len(findings):,} cases."]


def _on_filters(cases: Sequence[Case]) -> list[str]:
    labels = {each.label for case in cases for each in case.filters}
    if len(labels) < 2:
        return [f"Only {label} ran, so there is nothing to rank it against." for label in labels]
    if len(cases) == 1:
        return contest.advice(cases[0])
    picks = Counter(case.pick.label for case in cases if case.pick)
    ties = Counter(each.label for case in cases for each in case.ties)
    name = max(labels, key=lambda label: (ties[label] == len(cases), picks[label], label))
    if ties[name] == len(cases):
        text = f"{name} is the most accurate, or ties with it, in all {len(cases):,} cases."
    else:
        text = (
            f"No one filter suits all {len(cases):,} cases. The most frequent choice is {name}, "
            f"in {picks[name]:,}."
        )
    unsettled = sum(bool(case.undecided) for case in cases)
    return [text, *[f"In {unsettled:,}, there are too few runs to be sure."] * bool(unsettled)]


def _export(cases: Sequence[Case], collection: Collection, is_alone: bool) -> tuple[str, str]:
    """Return a sentence and the command, for the first case with the most frequent pick."""
    picks = [(case, case.pick) for case in cases if case.pick]
    counts = Counter(pick.label for _, pick in picks)
    case, pick = max(picks, key=lambda pair: counts[pair[1].label])
    outcome = collection.outcomes[next(iter(pick.jobs.values()))]
    subject = pick.label if is_alone else f"{pick.label}, the choice for {case.label},"
    if cause := outcome.setup["obstacles"].get(pick.filter):
        return f"`filterbench export` may refuse to write {subject} as C, because {cause}.", ""
    if not (command := export_command(outcome, pick)):
        return f"Write {subject} as C for your controller, with `export`.", ""
    text = f"Write {subject} as C for your controller."
    if outcome.config["scenario"].get("model"):
        text += " This takes the plant as it is, without the scenario's changes to the model."
    return text, command


def export_command(outcome: Outcome, ranked: RankedFilter) -> str:
    """Return the command for a filter as a job ran it, or none if the job's own does not tell."""
    words, settings = shlex.split(outcome.run["command"]), outcome.run["settings"]
    is_typed = words[:2] == ["filterbench", "run"]
    if not (choice := is_typed and _choice(ranked.filter, settings.get("filter"), outcome)):
        return ""
    file = settings.get("plant_file")
    plant = f"plant_file={file}" if file else f"plant={_spell(settings.get('plant', 'cstr'))}"
    own = ("plant.", f"filter.{ranked.filter}.")
    given = {key: value for key, value in settings.items() if key.startswith(own) or key == "dtype"}
    for tuning in ranked.tunings[:1]:
        given |= {f"{own[1]}{path}": tuning["values"][path] for path in tuning["changed"]}

    arguments = [word for pair in pairwise(words) if pair[0] in _CONFIG_DIR for word in pair]
    arguments += [word for word in words if word.partition("=")[0] in _CONFIG_DIR and "=" in word]
    arguments += [plant, f"filter={_spell(choice)}"]
    arguments += [f"~{k}" if f"~{k}" in words else f"{k}={_spell(v)}" for k, v in given.items()]
    return shlex.join(["filterbench", "export", *arguments, "out=firmware"])


def _choice(name: str, typed: Any, outcome: Outcome) -> str:
    """Return what selects a filter alone. Nothing does if it came in a file with others."""
    choices = typed if isinstance(typed, list) else [typed or name]
    if len(choices) == len(outcome.config["filter"]) == 1:
        return choices[0]
    return next((c for c in choices if name in (c, snake_case(c.rpartition(":")[2]))), "")


def _spell(value: Any) -> str:
    """Write a value in Hydra's grammar."""
    if isinstance(value, list):
        return f"[{','.join(map(_spell, value))}]"
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}:{_spell(each)}' for key, each in value.items())}}}"
    is_word = isinstance(value, str) and re.fullmatch(r"[A-Za-z_/][\w./:-]*", value, re.ASCII)
    return value if is_word else json.dumps(value, ensure_ascii=False)
