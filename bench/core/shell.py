"""Quote a command for the user's shell. Commands are stored as a POSIX shell takes them."""

import re
import shlex
import sys


def for_shell(command: str, system: str = sys.platform) -> str:
    """Return a stored command as it must be typed on `system`.

    On Windows, double quotes are the only ones that both cmd.exe and PowerShell know.
    """
    if system != "win32" or not command.startswith("filterbench "):
        return command
    return " ".join(map(_double_quoted, shlex.split(command)))


def _double_quoted(word: str) -> str:
    if re.fullmatch(r"[\w=./:\\+-]+", word):
        return word
    # A backslash is plain text, except in front of a quote.
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2", word).replace('"', '""') + '"'
