"""How far a training has come, kept on disk so that it can carry on after a kill."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from filterbench.bench.training import weights_file
from filterbench.bench.training.weights_file import Stored
from filterbench.filters.learned_filter import Weights
from filterbench.plants.errors import InputError

log = logging.getLogger(__name__)

_SECONDS_BETWEEN = 2.0


class Checkpoint:
    """A weights file whose tensors are named `part/tensor`. With no `path`, nothing is stored."""

    def __init__(self, path: Path | None) -> None:
        self._path, found = path, _read(path)
        self._tensors, self.curves = found.weights, found.curves
        self._written = time.perf_counter()
        self._began = self._written - found.seconds

    @property
    def seconds(self) -> float:
        """This is the time of all training so far, with what was done before it was stopped."""
        return time.perf_counter() - self._began

    def keep(self, part: str, tensors: Weights) -> None:
        self._tensors |= {f"{part}/{name}": tensor for name, tensor in tensors.items()}

    def recall(self, part: str) -> Weights:
        prefix, kept = f"{part}/", self._tensors.items()
        return {key.removeprefix(prefix): tensor for key, tensor in kept if key.startswith(prefix)}

    def write_if_due(self) -> None:
        if self._path and self._tensors and time.perf_counter() >= self._written + _SECONDS_BETWEEN:
            tensors = {name: tensor.cpu() for name, tensor in self._tensors.items()}
            with suppress(OSError):  # the training itself need not fail with the disk
                weights_file.write(self._path, Stored(tensors, {}, self.seconds, self.curves))
            self._written = time.perf_counter()


def _read(path: Path | None) -> Stored:
    if path and path.exists():
        try:
            found = weights_file.read(path)
        except InputError as error:
            log.warning("%s Training from the start.", error)
        else:
            log.info("Carrying on from a checkpoint, after %.0f s of training.", found.seconds)
            return found
    return Stored({}, {}, 0.0, [])
