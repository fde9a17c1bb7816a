"""What a user asks of a job."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from filterbench.bench.core.scenario import Scenario
from filterbench.plants.checks import as_count, as_flag


@dataclass(frozen=True)
class JobRequest:
    """These are the keys of `compare` and `estimate`, which document them, as they were given.

    A key that needs the plant to be understood is checked where it is resolved. The keys that say
    only where a job runs are in its `Runtime`.
    """

    scenario: Scenario = field(default_factory=Scenario)
    seed: int = 0
    latency: bool = True
    rank: str | Sequence[str] | None = None
    shard: tuple[int, int] = (0, 1)
    noise: str = "host"
    tune: bool | Sequence[str] = False
    bound: bool | Literal["along_truth"] = False
    smooth: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", as_count("seed", self.seed, 0))
        for name in ("latency", "smooth"):
            object.__setattr__(self, name, as_flag(name, getattr(self, name)))
