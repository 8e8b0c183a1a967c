"""Groups the sources that share a law and are always tilted alike, and lists their tilts."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rareq._arrays import Array
from rareq._methods.windows.exponents import Pulse
from rareq._methods.windows.scene import Scene
from rareq._methods.windows.times import Service
from rareq._methods.windows.traffic import Law, Poisson


@dataclass(eq=False)
class Steps:
    """The kernel's tilts for the stretches between some times. Outside them, all is plain."""

    edges: Array
    rows: Array
    # For the start of an anchored run.
    start: Array


class Grid(NamedTuple):
    """The slots of a schedule, in its own time."""

    edges: Array
    # The first slot has no length, and stands for the start of the run.
    has_start: bool = False


@dataclass
class Class:
    law: Law | Service
    # Sources, each with its copies or its Poisson rate; or the one key of a server.
    members: dict[int, float]
    # Where its features begin.
    offset: int
    _rows: dict[bytes, int] = field(default_factory=dict)
    _known: dict[tuple[Hashable, bytes], list[int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.key, self.amount = next(iter(self.members)), sum(self.members.values())
        self.plain = self.law.rows(np.zeros(1), np.zeros(1), np.ones(1))[0]
        self.index(self.plain)

    def index(self, row: Array) -> int:
        return self._rows.setdefault((row + 0.0).tobytes(), len(self._rows))

    def indices(self, tilt: Hashable, grid: Grid) -> list[int]:
        """The tilt of each slot."""
        key = (tilt, grid.edges.tobytes())
        if key not in self._known:
            self._known[key] = [self.index(row) for row in self._rows_of(tilt, grid)]
        return self._known[key]

    def _rows_of(self, tilt: Any, grid: Grid) -> Array:
        starts, ends = grid.edges[:-1], grid.edges[1:]
        if isinstance(tilt, Steps):
            places = np.searchsorted(tilt.edges, (starts + ends) / 2)
            rows = np.vstack([self.plain, tilt.rows, self.plain])[places]
            return np.vstack([tilt.start, rows[1:]]) if grid.has_start else rows
        pulses: tuple[Pulse, ...] = tilt
        fields, widths = np.zeros((2, len(starts))), ends - starts
        strongest = np.max([pulse[2:] for pulse in pulses], axis=0)
        for pulse in pulses:
            overlaps = (np.minimum(ends, pulse.end) - np.maximum(starts, pulse.start)).clip(0)
            fields += np.outer(pulse[2:], np.round(overlaps / np.maximum(widths, 1e-300), 6))
        per_job, per_size = np.minimum(fields, strongest[:, None])
        return self.law.rows(per_job, per_size, widths)

    def spec(self, scene: Scene) -> dict[str, Any]:
        rows = [np.frombuffer(row).tolist() for row in self._rows]
        if isinstance(self.law, Service):
            laws = [self.law.tilted(row[1]) for row in rows]
            return {"origin": {"service": (self.key - len(scene.sources), laws)}, "tilts": rows}
        return {"origin": {"arrivals": (self.law.spec, list(self.members.items()))}, "tilts": rows}


def classes_of(
    scene: Scene, tilts: Iterable[Mapping[int, Hashable]], followed: int | None
) -> list[Class]:
    """One copy of the `followed` source is drawn apart, unless it is Poisson."""
    signatures: dict[int, list[Hashable]] = {}
    for number, of_schedule in enumerate(tilts):
        for key, tilt in of_schedule.items():
            signatures.setdefault(key, []).append((number, tilt))
    groups: dict[tuple[Law | Service, Hashable], dict[int, float]] = {}
    for index, (law, amount) in enumerate(zip(scene.laws, scene.amounts, strict=True)):
        own = amount - (index == followed and not isinstance(law, Poisson))
        if own > 0 and scene.sources[index].mean_rate:
            groups.setdefault((law, tuple(signatures.get(index, ()))), {})[index] = own
    for at, service in scene.services.items():
        if not service.is_fixed:
            groups[service, ()] = {scene.server_key(at): 1.0}
    # The first feature is the time.
    found, offset = [], 1
    for (kind, _), members in groups.items():
        found.append(Class(kind, members, offset))
        offset += kind.width
    return found
