"""Write the first words of a page: the answer, and then the next step."""

import json
import re
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import pandas as pd

from filterbench.bench.core.shell import for_shell
from filterbench.bench.report.page import log_answer
from filterbench.bench.report.page.page import Answer, Element, NextStep
from filterbench.bench.report.text import conclusions
from filterbench.bench.report.text.verdict import Verdict
from filterbench.bench.scoring.ranking import Case, RankedFilter
from filterbench.bench.store.collection import Collection
from filterbench.bench.store.outcome import Outcome
from filterbench.plants.configurable import snake_case

_CONFIG_DIR = ("--config-dir", "-cd")
_MORE_RUNS = 16  # times as many, which makes the intervals a quarter as wide


def elements(
    cases: Sequence[Case], verdicts: Mapping[str, Verdict], collection: Collection
) -> list[Element]:
    """Return a page's opening. `verdicts` are those of the cases that are logs, by label."""
    is_alone = len(cases) == 1
    simulated = [case for case in cases if case.pick and case.label not in verdicts]
    sentences = [*_on_filters(simulated), *_on_logs(list(verdicts.values()), is_alone)]
    advice, command = log_answer.advice(verdicts, is_alone), ""
    if simulated:
        text, command = _next_step(*_favourite(simulated), collection, is_alone)
        advice.append(text)
    if not sentences:
        return []
    return [Answer(sentences[0], " ".join(sentences[1:])), NextStep(advice, command)]


def of_study(claims: pd.DataFrame) -> list[Element]:
    tested = claims.loc[claims["kind"] == "test", "verdict"]
    text = f"Tested claims that we reproduce: {(tested == 'reproduced').sum()} of {len(tested)}."
    return [Answer(text)] if len(tested) else []


def _on_logs(verdicts: Sequence[Verdict], is_alone: bool) -> list[str]:
    findings = [verdict.findings[0] for verdict in verdicts]
    if is_alone or not findings:
        return [text for f in findings for text in (f"{f.question} {f.answer}.", f.detail)]
    explained = sum(each.answer.startswith("Yes") for each in findings)
    return [f"Logs that their model explains: {explained:,} of {len(findings):,}."]


def _on_filters(cases: Sequence[Case]) -> list[str]:
    labels = {each.label for case in cases for each in case.filters}
    if len(labels) < 2:
        return [f"Only {label} ran, so there is nothing to rank it against." for label in labels]
    if len(cases) == 1:
        return conclusions.advice(cases[0])
    name, count = _favourite(cases)[1].label, len(cases)
    if all(name in (each.label for each in case.ties) for case in cases):
        text = f"{name} is the most accurate, or ties with it, in each of {count:,} cases."
    else:
        wins = sum(case.pick.label == name for case in cases if case.pick)
        text = f"No one filter suits all {count:,} cases. {name} is the choice in {wins:,}."
    unsettled = sum(bool(case.undecided) for case in cases)
    return [text, *[f"In {unsettled:,}, there are too few runs to be sure."] * bool(unsettled)]


def _favourite(cases: Sequence[Case]) -> tuple[Case, RankedFilter]:
    """Take a filter that ties with the best in every case, or else the most frequent pick."""
    ties = Counter(each.label for case in cases for each in case.ties)
    picks = Counter(case.pick.label for case in cases if case.pick)

    def merit(entry: tuple[Case, RankedFilter]) -> tuple[bool, int, bool]:
        case, each = entry
        return ties[each.label] == len(cases), picks[each.label], each is case.pick

    return max(((case, each) for case in cases for each in case.filters), key=merit)


def _next_step(
    case: Case, pick: RankedFilter, collection: Collection, is_alone: bool
) -> tuple[str, str]:
    """Return what to do, and the command if there is one."""
    outcome = collection.outcomes[next(iter(pick.jobs.values()))]
    if not is_alone:
        text, command = _export(f"{pick.label}, as it ran for {case.label},", pick, outcome)
        return " ".join([text, *conclusions.cautions(case, pick)]), command
    is_one_run = pick.runs == 1 and case.filters[1:] and not pick.exact
    if not (is_one_run or (case.undecided and not case.ties[1:])):
        return _export(pick.label, pick, outcome)
    runs, words = max(_MORE_RUNS * int(outcome.table["runs"].max()), 256), _words(outcome)
    again = [*(word for word in words if not word.startswith("runs=")), f"runs={runs}"]
    command = for_shell(shlex.join(again)) if words else ""
    return f"Compare again with more runs, such as {runs:,}.", command


def _words(outcome: Outcome) -> list[str]:
    """Return the `run` command that was typed, if the job came from one."""
    words = shlex.split(outcome.run["command"])
    return words if words[:2] == ["filterbench", "run"] else []


def _export(subject: str, pick: RankedFilter, outcome: Outcome) -> tuple[str, str]:
    untraced = "its step could not be traced" * pick.has_rough_count
    if cause := outcome.setup["obstacles"].get(pick.filter, untraced):
        return f"`export` may refuse to write {subject} as C, because {cause}.", ""
    if not (command := _export_command(outcome, pick)):
        return f"Write {subject} as C for your controller, with `export`.", ""
    text = f"Write {subject} as C for your controller."
    if outcome.config["scenario"].get("model"):
        text += " This takes the plant as it is, without the scenario's changes to the model."
    return text, command


def _export_command(outcome: Outcome, ranked: RankedFilter) -> str:
    """Return the command for a filter as a job ran it, or none if the job's own does not tell."""
    words, settings = _words(outcome), outcome.run["settings"]
    if not (choice := words and _choice(ranked.filter, settings.get("filter"), outcome)):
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
    return for_shell(shlex.join(["filterbench", "export", *arguments, "out=firmware"]))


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
