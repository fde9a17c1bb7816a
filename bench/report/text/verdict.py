"""Say in plain words what a log shows of the model, in the terminal and on the page."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from filterbench.bench.report.text import fault_diagnosis
from filterbench.bench.scoring.isolation import Isolation
from filterbench.bench.store.checks import Check, by_merit, faults_of, log_error

_FEWEST_READINGS = 20
_MOST_NAMED = 4
_AS_ACCURATE = 1.25  # times the least one-step error, within which a filter can clear the model
_EXPLAINS, _PERSISTENCE, _WHERE = (
    "Does the model explain this log?",
    "Does it beat persistence, which repeats the last reading?",
    "Which sensor or stretch is at fault?",
)
_ADVICE = {
    "diverged": "Check the log's units and its time column against the plant's, then x0 and P0.",
    "few": "Record a longer log, with the inputs moving.",
    "stretch": "Look at what the plant and {sensors} were doing {stretch}. If those readings are "
    "wrong, blank them, or leave them out with log.first_row or log.last_row. If they are right, "
    "the model lacks what happened there.",
    "sensor": "Check the calibration, unit and column of {sensors}. To see whether the other "
    "sensors do without it, put null in its place in columns.y.",
    "process": "Look for what moved {states} then, such as a load or an input that the model "
    "lacks. If it was so from the start, check x0 and the parameters.",
    "filter": "Use {passing} on this plant, or see with `filterbench run` whether {failing} fails "
    "on simulated logs too. If it does not, the fault is in this log, and only just shows.",
    "biased": "Check that the log's signals are in the plant's units, and look for an offset or "
    "a missing input.",
    "parameters": "Run `filterbench fit` on this log to tune the parameters, Q and R. Then "
    "estimate again with its plant_file, on another log if you have one. If the fault stays, the "
    "model's equations lack something.",
    "small": "The filter's bands are wider than they need be. `filterbench fit 'fit.free=[Q,R]'` "
    "on this log will narrow them.",
    "sound": "Use `filterbench run` on this plant to see which filter is worth its cost. If the "
    "plant was fitted to this log, confirm it on another one first.",
    "no_bands": "Add a Kalman or particle filter of a plant, to test a model against this log.",
}


class Finding(NamedTuple):
    question: str
    answer: str
    detail: str
    tone: str = ""  # good, warn or bad


class Verdict(NamedTuple):
    findings: list[Finding]
    advice: list[str]


def judge(
    checks: Sequence[Check],
    diverged: Collection[str] = (),
    unit: str = "",
    isolation: Isolation | None = None,
) -> Verdict:
    """Judge the model by the filter that predicts best with it. `unit` is that of time."""
    ranked = by_merit(checks, diverged)
    name, own = next(iter(ranked.items()), ("", []))
    has_model = any(check.has_states for check in own)
    if name in diverged or (diverged and not has_model):
        detail = f"{', '.join(diverged)} diverged on it."
        return Verdict([Finding(_EXPLAINS, "No", detail, "bad")], [_ADVICE["diverged"]])
    verdict = _by_one_filter(own, unit, isolation)
    passing = [
        other
        for other, its in ranked.items()
        if other not in diverged and its[0].has_states == has_model and _passes(its)
    ]
    if not (passing and faults_of(own)):
        return verdict
    ratio = math.exp(min(log_error(ranked[passing[0]]) - log_error(own), 100))
    if ratio <= _AS_ACCURATE and not (isolation and isolation.explanations[0].size):
        return _cleared(ranked[passing[0]], own, unit)
    (first, *others), advice = verdict
    note = f"{passing[0]} passes every test, with {ratio:.3g} times the one-step error."
    return Verdict([first._replace(detail=f"{first.detail} However, {note}"), *others], advice)


def _passes(checks: Sequence[Check]) -> bool:
    return _by_one_filter(checks, "").findings[0].tone == "good"


def _cleared(passing: Sequence[Check], failing: Sequence[Check], unit: str) -> Verdict:
    """Return the verdict where the best filter fails, but one about as accurate passes."""
    names = {"passing": passing[0].filter, "failing": failing[0].filter}
    (first, *others), _ = _by_one_filter(passing, unit)
    faulty = _faulty(failing)
    where = f"for {_listed(faulty)} {_segment(faulty, unit)}".strip()
    detail = (
        f"{first.detail} Those of {names['failing']} fail {where}. Since both have the same model "
        "and readings, that may be the filter's own fault."
    )
    finding = Finding(_EXPLAINS, f"Yes, with {names['passing']}", detail, "warn")
    return Verdict([finding, *others], [_ADVICE["filter"].format(**names)])


def _by_one_filter(own: Sequence[Check], unit: str, found: Isolation | None = None) -> Verdict:
    banded, faulty = [check for check in own if check.innovations], _faulty(own)
    name, persistence = own[0].filter if own else "", _persistence(own)
    explains, steps = _explains(name, banded, faulty, persistence)
    words = {"sensors": _listed(faulty), "stretch": _segment(faulty, unit)}
    where = _where(banded, faulty, words["stretch"]) if faulty else None
    if found and faulty:
        explains = explains._replace(
            detail=f"The predictions of {name} fail, {fault_diagnosis.cause(found)}."
        )
        segment = words["stretch"] and "most of all " * (steps != ["stretch"]) + words["stretch"]
        detail = fault_diagnosis.detail(found, unit, [check.output for check in faulty])
        where = Finding(_WHERE, fault_diagnosis.answer(found, unit, segment), detail)
        words["sensors"] = ", ".join(fault_diagnosis.sensors(found))
        words["states"] = " or ".join(fault_diagnosis.states(found))
        steps = _next_steps(found, steps)
    findings = [explains, *filter(None, [persistence, where])]
    return Verdict(findings, [_ADVICE[step].format(**words) for step in steps])


def _next_steps(found: Isolation, usual: list[str]) -> list[str]:
    """Choose the advice once a fault is found. Fitting to such a log would spoil the model."""
    if found.explanations[0].kind == "sensor":
        return usual if usual == ["stretch"] else list(dict.fromkeys(["sensor", *usual]))
    steps = {
        "sensor": fault_diagnosis.sensors(found),
        "process": fault_diagnosis.states(found),
        "parameters": not found.is_whole,
    }
    return [step for step, applies in steps.items() if applies]


def _faulty(checks: Sequence[Check]) -> list[Check]:
    """Return the sensors that fail a test, the worst first."""
    failing = faults_of(checks)
    faulty = [check for check in checks if check.output in failing]
    return sorted(faulty, key=lambda c: -c.innovations.mean_square[0] if c.innovations else 0)


def faults(check: Check, sensors: int) -> list[str]:
    return check.innovations.faults(sensors) if check.innovations else []


def _explains(
    name: str, banded: list[Check], faulty: list[Check], persistence: Finding | None
) -> tuple[Finding, list[str]]:
    """Return the finding, and the keys of its advice."""

    def finding(answer: str, detail: str, tone: str = "") -> Finding:
        return Finding(_EXPLAINS, answer, detail, tone)

    if not banded:
        detail = "No filter here says how far off its predictions should be."
        return finding("Cannot tell", detail), ["no_bands"]
    kinds = {kind for check in faulty for kind in faults(check, len(banded))}
    is_beaten = persistence is not None and persistence.tone == "bad"
    if faulty and all(_is_sound_elsewhere(check, len(banded)) for check in faulty):
        detail = f"The predictions of {name} fail in places, and pass every test elsewhere."
        return finding("Not all of it", detail, "bad"), ["stretch"]
    if faulty:
        symptoms = " and ".join(_symptoms(faulty[0], len(banded))) or "fail in places"
        detail = f"The predictions of {name} for {faulty[0].output} {symptoms}."
        if kinds == {"small"} and not is_beaten and not any(c.segments for c in faulty):
            return finding("Yes, but it overstates the noise", detail, "warn"), ["small"]
        steps = {
            "sensor": len(faulty) < len(banded),
            "biased": "biased" in kinds,
            "stretch": any(check.segments for check in faulty),
        }
        return finding("No", detail, "bad"), [*filter(steps.get, steps), "parameters"]
    if is_beaten:
        detail = f"The errors of {name} are as large as it expects, but larger than they need be."
        return finding("No", detail, "bad"), ["parameters"]
    readings = max(check.innovations.samples for check in banded if check.innovations)
    if readings < _FEWEST_READINGS:
        detail = f"Nothing speaks against it, but {readings} readings are too few to test it."
        return finding("Cannot tell", detail, "warn"), ["few"]
    detail = f"The errors of {name}'s predictions have the size it expects, no bias and no pattern."
    return finding("Yes", detail, "good"), ["sound"]


def _is_sound_elsewhere(check: Check, sensors: int) -> bool:
    if not (check.innovations and check.elsewhere):
        return False
    is_most = 2 * check.elsewhere.samples > check.innovations.samples
    return is_most and not check.elsewhere.faults(sensors)


def _symptoms(check: Check, sensors: int) -> Iterator[str]:
    if (found := check.innovations) is None:
        return
    size, side = math.sqrt(found.mean_square[0]), "low" if found.mean > 0 else "high"
    texts = {
        "biased": f"are {abs(found.mean):.2g} standard deviations too {side} on average",
        "large": f"miss by {size:.3g} times as much as it expects",
        "small": f"miss by only {size:.2g} of what it expects",
        "coloured": f"err in a pattern (autocorrelation {found.correlation:+.2f})",
    }
    yield from (texts[kind] for kind in found.faults(sensors))


def _persistence(checks: Sequence[Check]) -> Finding | None:
    scored = [(check.output, check.persistence) for check in checks if check.persistence]
    if not scored:
        return None
    scored.sort(key=lambda pair: ("worse", "level", "better").index(pair[1].standing))
    standings = {found.standing for _, found in scored}
    figures = [f"{p.rmse:.3g} for {name}, against {p.of_persistence:.3g}" for name, p in scored]
    more = "; …" * (len(figures) > _MOST_NAMED)
    detail = (
        f"After the first reading, the one-step RMSE of {checks[0].filter} is "
        f"{'; '.join(figures[:_MOST_NAMED])}{more}"
    )
    if "worse" in standings:
        answer, tone = "No" if len(standings) == 1 else f"Not for {scored[0][0]}", "bad"
    elif standings == {"level"}:
        answer, tone = "No clear difference", "warn"
    else:
        answer, tone = "Yes" if len(standings) == 1 else "For some sensors", "good"
    return Finding(_PERSISTENCE, answer, detail + "." * (not more), tone)


def _where(banded: list[Check], faulty: list[Check], segment: str) -> Finding:
    sound = [check for check in banded if check not in faulty]
    sensors = _listed(faulty) if sound or len(faulty) == 1 else "Every sensor"
    notes = [f"The worst sensor is {faulty[0].output}."] if len(faulty) > 1 else []
    if sound:
        notes += [f"No test faults {_listed(sound)}, but a sensor that a filter follows can pass."]
    if not segment:
        return Finding(
            _WHERE, f"{sensors}, throughout", " ".join(notes) or "No stretch stands out."
        )
    segments = next(check.segments for check in faulty if check.segments)
    notes.insert(0, f"There it misses by {segments[0].size:.3g} times as much as expected.")
    if len(segments) > 1:
        notes.insert(1, f"Other stretches that stand out: {len(segments) - 1}.")
    is_only = all(_is_sound_elsewhere(check, len(banded)) for check in faulty)
    return Finding(
        _WHERE, f"{sensors}, {'' if is_only else 'most of all '}{segment}", " ".join(notes)
    )


def _segment(faulty: list[Check], unit: str) -> str:
    for worst in (check.segments[0] for check in faulty if check.segments):
        start, end = (f"{time:.10g}" for time in (round(worst.start, 6), round(worst.end, 6)))
        span = f"at time {start}" if start == end else f"from time {start} to {end}"
        return f"{span} {unit}".strip() + (f" in run {worst.run}" if worst.run else "")
    return ""


def _listed(checks: Sequence[Check]) -> str:
    names = [check.output for check in checks]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
