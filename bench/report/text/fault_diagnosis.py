"""Say in plain words what the search for a fault found."""

from filterbench.bench.scoring.isolation import Explanation, Isolation

_SUBJECTS = {"jump": "a jump in the state {}", "push": "a steady push on the state {}"}


def answer(found: Isolation, unit: str, segment: str) -> str:
    """Name the fault and its time. `segment` says where the tests fail, if it has no onset."""
    names = [_SUBJECTS.get(each.kind, "{}").format(each.name) for each in found.explanations]
    first = found.explanations[0]
    when = segment if first.kind == "sensor" else _when(first, unit) + _in_run(found)
    text = f"{' or '.join(names)}, {when or 'throughout'}"
    return text[0].upper() + text[1:] if first.kind in _SUBJECTS else text


def cause(found: Isolation) -> str:
    """Return the clause that says why the predictions fail."""
    if found.explanations[1:]:
        return "as they would from any one of the causes below"
    first = found.explanations[0]
    subject = _SUBJECTS.get(first.kind, "a fault in {}").format(first.name)
    return f"as they would from {subject}"


def detail(found: Isolation, unit: str, faulty: list[str]) -> str:
    """Give the evidence for the fault. `faulty` are the sensors that fail their own tests."""
    first, *others = found.explanations
    if first.kind == "sensor":
        names = " or ".join(each.name for each in found.explanations)
        notes = [f"Without {names}, the other sensors pass every test."]
        notes += [
            "The log cannot tell which is at fault."
            if others
            else "Either it is wrong, or it alone shows something that the model lacks."
        ]
    else:
        effect = "every test passes" if found.is_whole else "most of the misfit goes, but not all"
        notes = [f"Allowing for {_step(first, unit)}, {effect}."]
        if others:
            steps = ", or ".join(_step(each, unit) for each in others)
            notes += [f"The log cannot tell that from {steps}."]
    named = sensors(found)
    if named and (misled := [name for name in faulty if name not in named]) and found.is_whole:
        notes += [f"That also accounts for the misses in {', '.join(misled)}."]
    if found.run is not None:
        notes += [f"Only run {found.run}, the worst, was searched."]
    return " ".join(notes)


def sensors(found: Isolation) -> list[str]:
    return [each.name for each in found.explanations if each.kind not in _SUBJECTS]


def states(found: Isolation) -> list[str]:
    return list(dict.fromkeys(e.name for e in found.explanations if e.kind in _SUBJECTS))


def _step(each: Explanation, unit: str) -> str:
    what = {
        "offset": f"an offset of {each.size:+.3g} on {each.name}",
        "jump": f"a jump of {each.size:+.3g} in {each.name}",
        "push": f"a push of {each.size:+.3g} a step on {each.name}",
    }
    return f"{what[each.kind]} {_when(each, unit)}"


def _when(each: Explanation, unit: str) -> str:
    time = "the start" if each.onset is None else f"time {round(each.onset, 6):.10g} {unit}"
    return f"{'at' if each.kind == 'jump' else 'from'} {time}".strip()


def _in_run(found: Isolation) -> str:
    return "" if found.run is None else f" in run {found.run}"
