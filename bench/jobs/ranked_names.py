"""Which quantities decide a ranking."""

from collections.abc import Sequence
from typing import Any

from filterbench.bench.engine.checks.trial import first_run
from filterbench.plants.errors import InputError, unknown_name
from filterbench.plants.plant import Plant

OF_INTEREST = "of_interest"


def ranked_names(rank: Any, plant: Plant, model: Plant) -> tuple[str, ...]:
    """Return the quantities that decide which filter is best. With none, all of them do."""
    if rank is None:
        return ()
    names = [rank] if isinstance(rank, str) else rank
    if not (isinstance(names, list | tuple) and names):
        raise InputError(f"rank must be a list of names, or {OF_INTEREST}, not {rank!r}.")
    scored = [name for name in _quantities(plant) if name in _quantities(model)]
    known = dict.fromkeys([*scored, *model.outputs])
    if list(names) == [OF_INTEREST] and OF_INTEREST not in known:
        if not (names := model.of_interest or plant.of_interest):
            raise InputError(
                f"{plant.name} names nothing as {OF_INTEREST}. Rank by some of: {', '.join(known)}."
            )
        names = [name for name in names if name in scored] or names
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise unknown_name("quantity in rank:", name, known)
    if not (set(names) <= set(scored) or set(names) <= set(model.outputs)):
        raise InputError(f"rank must name only states or only outputs, not {', '.join(names)}.")
    return tuple(dict.fromkeys(names))


def _quantities(plant: Plant) -> Sequence[str]:
    plant = first_run(plant)
    return list(plant.quantities(plant.x0[:, None, None]))
