"""These functions write the small pieces of C's syntax that every target shares."""

from collections.abc import Iterable, Iterator


def linear(start: int, *terms: tuple[int, str]) -> str:
    """Return the sum of `start` and each term, which is a step times a C expression."""
    parts = [text if step == 1 else f"{step} * ({text})" for step, text in terms if step]
    return " + ".join([str(start), *parts] if start or not parts else parts)


def loop(counter: str, turns: int | str, lines: Iterable[str]) -> Iterator[str]:
    return block(f"for (long {counter} = 0; {counter} < {turns}; {counter}++)", lines)


def block(head: str, lines: Iterable[str]) -> Iterator[str]:
    yield f"{head} {{".lstrip()
    yield from indented(lines)
    yield "}"


def indented(lines: Iterable[str]) -> list[str]:
    return ["    " + line for line in lines]
