"""A question with its names resolved: what is observed, apart from the network it is asked of."""

import math
from dataclasses import dataclass
from typing import Any, Self

from rareq._compiled.network import Network
from rareq._model import question as document

LONG_RUN_KINDS = frozenset(
    {"tail", "loss", "time_between_overflows", "mean_sojourn", "delay", "paused"}
)
# The questions whose answer is a mean time; the others, but for theory's, are probabilities.
TIME_KINDS = frozenset({"time_between_overflows", "time_to_overflow", "mean_sojourn"})


@dataclass(frozen=True)
class Question:
    """Fields that a kind of question lacks take neutral values."""

    kind: str
    targets: tuple[int, ...]
    # Indices into the network's `sources`.
    flows: tuple[int, ...]
    level: int
    backlog: float | None
    exceeds: float
    # Only the time spent waiting for service counts.
    wait_only: bool
    per: str
    cause: str
    until: str
    horizon: float
    start: tuple[int, ...]
    # "stationary" or "steady_state", where the start is drawn.
    start_law: str | None
    start_phases: document.StartPhases | None

    @classmethod
    def of(cls, given: document.Question, network: Network) -> Self:
        """`given` must be no search and no report."""
        start, named = getattr(given, "start", None), getattr(given, "flows", None) or ()
        lengths = start if isinstance(start, dict) else {}
        sources = {source.name: at for at, source in enumerate(network.sources)} if named else {}
        return cls(
            kind=given.kind,
            targets=tuple(network.index[name] for name in getattr(given, "nodes", None) or ()),
            flows=tuple(sources[name] for name in named),
            level=level_of(given),
            backlog=getattr(given, "backlog", None),
            exceeds=float(getattr(given, "exceeds", 0.0)),
            wait_only=getattr(given, "part", None) == "wait",
            per=getattr(given, "per", "visit"),
            cause=getattr(given, "cause", "full"),
            until=getattr(given, "until", "network_empty"),
            horizon=float(getattr(given, "horizon", math.inf)),
            start=tuple(lengths.get(name, 0) for name in network.names),
            start_law=start if isinstance(start, str) else None,
            start_phases=getattr(given, "start_phases", None),
        )

    @property
    def stationary_start(self) -> bool:
        return self.start_law == "stationary"

    @property
    def starts_empty(self) -> bool:
        return not self.start_law and not any(self.start)

    @property
    def needs_steady_state(self) -> bool:
        return self.kind in LONG_RUN_KINDS or self.start_law is not None

    @property
    def goal(self) -> dict[str, Any]:
        """The kernel's `Goal`."""
        return {"targets": list(self.targets), "level": self.level, "until": self.until}


def level_of(given: document.Question) -> int:
    return getattr(given, "level", None) or 0
