"""Describe one config to run, and tell whether it is the same job as another."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from filterbench.bench.cli.composer import Composer, Config
from filterbench.bench.cli.overrides import Setting
from filterbench.bench.core import code_hash, usercode
from filterbench.bench.core.disk import files
from filterbench.bench.store.outcome import BOOKKEEPING

_FILES_READ = ("data", "weights")
_CHANGE_NO_RESULT = ("report", "studies")


class Job(NamedTuple):
    command: str
    config: Config
    settings: dict[str, Any]  # those that were typed
    command_line: str

    def fingerprint(self) -> str:
        """Hash all that the results depend on: the config, the files it reads, and the code."""
        config = {key: value for key, value in self.config.items() if key not in BOOKKEEPING}
        # Sorting the keys loses the order of the filters, which is that of the rows.
        text = json.dumps([self.command, config, list(config["filter"])], sort_keys=True)
        theirs = code_hash.of_files([*usercode.sources(config), *_files_read(config)])
        ours = code_hash.of_filterbench(*_CHANGE_NO_RESULT)
        return hashlib.sha256(f"{text}{theirs}{ours}".encode()).hexdigest()[:12]


class Invocation(NamedTuple):
    """What a command's handler is given."""

    job: Job
    folders: list[Path]  # those that were typed, if the command takes any
    settings: list[Setting]  # with `composer`, these can make variants of the job's config
    composer: Composer


def output_folder(config: Config, name: str | None = None) -> Path:
    """Return `out`, or else a dated folder: the latest that ends in `name`, or a new one."""
    if config["out"]:
        return Path(str(config["out"])).expanduser()
    dated = files.dated_folder(name)
    return max(dated.parent.glob(f"*_{name}"), default=dated) if name else dated


def _files_read(node: Any) -> Iterator[Path]:
    for key, value in node.items() if isinstance(node, dict) else ():
        if key in _FILES_READ and (path := Path(str(value)).expanduser()).is_file():
            yield path
        yield from _files_read(value)
