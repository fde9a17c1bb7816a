"""Whether what the manual shows is what an example printed."""

import re

_NUMBER = r"[-+]?\d[\d,]*\.?\d*(?:e[-+]?\d+)?"
_TIME_UNIT = r"(?:ns|µs|ms|s|min)\b"
_TOKEN = re.compile(rf"({_NUMBER} {_TIME_UNIT})|({_NUMBER})|(threads?\b)|([^\W\d]+|[^\s─━])")
_BY_MACHINE = re.compile(
    rf"\d {_TIME_UNIT}|thread|processor|faster|slower|cheaper|as long|the cost"
)
_ROUND_OFF = 1e-6


def differences(shown, printed):
    """A line `...` stands for any text. Spacing is ignored, and so are figures that are timings."""
    printed, start = re.sub("[─━]", " ", printed), 0
    for part in re.split(r"^\s*\.\.\.\n", shown, flags=re.M):
        pattern, numbers = _pattern(part)
        if not (found := pattern.search(printed, start)):
            return [part]
        start, pairs = found.end(), zip(numbers, map(_value, found.groups()), strict=True)
        if far := [(a, b) for a, b in pairs if abs(a - b) > 0.02 * abs(a) + _ROUND_OFF]:
            return far
    return []


def _pattern(text):
    pieces, numbers = [], []
    for line in text.splitlines():
        for time, number, threads, word in _TOKEN.findall(line):
            if time:
                pieces.append(rf"{_NUMBER}\s+{_TIME_UNIT}")
            elif number and _BY_MACHINE.search(line):
                pieces.append(_NUMBER)
            elif number:
                pieces.append(f"({_NUMBER})")
                numbers.append(_value(number))
            else:
                pieces.append("threads?" if threads else re.escape(word))
    return re.compile(r"\s*".join(f"(?>{piece})" for piece in pieces)), numbers


def _value(number):
    return float(number.replace(",", ""))
