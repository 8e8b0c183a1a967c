"""Piecewise affine functions with tilts: the twins of the kernel's `measure` types.

Everything here is in the papers' scaling: x is the lengths over the level, a value W is about
twice the decay rate from x, and the tilt that goes with W is minus half its gradient.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from rareq._arrays import Array
from rareq._compiled.problem import Problem

Form = Literal["geometric", "mixture"]
Boundary = Literal["renormalise", "self_loop"]
# Node to its least and greatest length, in jobs.
Region = dict[int, tuple[int, int]]

ANY_LENGTH = 2**31 - 1


@dataclass(frozen=True)
class Fan:
    """Facets in a row, one per row of the arrays. An affine function is (offset, *gradient).

    A tilt holds the logarithm of the factor for entering each node, then for leaving each.
    Wall i is positive where a facet later than i applies.
    """

    values: Array
    tilts: Array
    walls: Array

    @classmethod
    def envelope(cls, values: Any, tilts: Any = None) -> Self:
        """The maximum of affine functions, listed so that at any x they rise and then fall."""
        rows = np.array(values, dtype=np.float64)
        entering = -rows[:, 1:] / 2 if tilts is None else np.array(tilts, dtype=np.float64)
        return cls(rows, np.hstack([entering, -entering]), np.diff(rows, axis=0))

    @classmethod
    def plane(cls, offset: float, gradient: Sequence[float]) -> Self:
        return cls.envelope([[offset, *gradient]])

    def shifted(self, change: float) -> Self:
        values = self.values.copy()
        values[:, 0] += change
        return replace(self, values=values)

    def pinned(self, node: int, height: float) -> Self:
        """The function with x at `node` held at `height`, and so with no tilt of that node."""
        values, tilts, walls = self.values.copy(), self.tilts.copy(), self.walls.copy()
        for rows in (values, walls):
            rows[:, 0] += height * rows[:, 1 + node]
            rows[:, 1 + node] = 0
        entering = tilts[:, : tilts.shape[1] // 2]
        entering[:, node] = 0
        return replace(self, values=values, tilts=np.hstack([entering, -entering]), walls=walls)

    def facet_at(self, x: Array) -> int:
        return int(np.count_nonzero(self.walls[:, 0] + self.walls[:, 1:] @ x > 0))

    def value_at(self, x: Array) -> float:
        row = self.values[self.facet_at(x)]
        return float(row[0] + row[1:] @ x)

    def to_kernel(self, level: int) -> dict[str, Any]:
        per_job = np.array([1.0] + [1 / level] * (self.values.shape[1] - 1))
        return {
            "values": (self.values * per_job).ravel().tolist(),
            "tilts": self.tilts.ravel().tolist(),
            "walls": (self.walls * per_job).ravel().tolist(),
        }


@dataclass(frozen=True)
class Zone:
    """Named pieces, each the least of its fans. The first zone that holds a state applies."""

    pieces: dict[str, list[Fan]]
    region: Region = field(default_factory=dict)

    def holds(self, lengths: Sequence[int]) -> bool:
        return all(low <= lengths[node] <= high for node, (low, high) in self.region.items())


@dataclass(frozen=True)
class Phase:
    """On entering the first region of `switches` that holds the state, a run goes to its phase."""

    zones: list[Zone]
    switches: list[tuple[Region, int]] = field(default_factory=list)


@dataclass(frozen=True)
class Measure:
    phases: list[Phase]
    # Which of its source's cases this is.
    case: str
    epsilon: float = 1.0
    form: Form = "geometric"
    boundary: Boundary = "self_loop"

    def to_kernel(self, problem: Problem) -> dict[str, Any]:
        phases = [
            {
                "potential": kernel_potential(phase.zones, problem),
                "switches": [
                    (_box(region, problem.network.size), to) for region, to in phase.switches
                ],
            }
            for phase in self.phases
        ]
        return {
            "phases": phases,
            "smoothing": self.epsilon,
            "form": self.form,
            "boundary": self.boundary,
        }


def value_at(zones: list[Zone], lengths: Sequence[int], level: int) -> float:
    """The least of the pieces."""
    zone = next((zone for zone in zones if zone.holds(lengths)), zones[-1])
    x = np.array(lengths) / level
    return min(fan.value_at(x) for fans in zone.pieces.values() for fan in fans)


def kernel_potential(zones: list[Zone], problem: Problem) -> dict[str, Any]:
    def pieces(zone: Zone) -> list[list[dict[str, Any]]]:
        return [
            [fan.to_kernel(problem.question.level) for fan in fans] for fans in zone.pieces.values()
        ]

    return {
        "zones": [
            {"region": _box(zone.region, problem.network.size), "pieces": pieces(zone)}
            for zone in zones
        ]
    }


def _box(region: Region, size: int) -> dict[str, list[int]]:
    ranges = [region.get(node, (0, ANY_LENGTH)) for node in range(size)]
    return {"low": [low for low, _ in ranges], "high": [high for _, high in ranges]}
