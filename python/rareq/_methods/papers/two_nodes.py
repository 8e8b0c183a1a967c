"""What the schemes for the tandem and slowdown network share: zones and fans from the theory."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from rareq._compiled.problem import Problem
from rareq._methods.papers.potential import ANY_LENGTH, Fan, Region, Zone
from rareq._theory import tandem
from rareq._theory.tandem import Plane, Tilt

# Tangents that stand in for a curved decay rate; they miss it by about 1e-6.
_TANGENTS = 384


def objection(problem: Problem) -> str | None:
    if problem.question.kind != "overflow":
        return "it answers overflow questions only"
    if why := tandem.objection(problem):
        return why
    if not tandem.of(problem).is_stable:
        return "it needs an arrival rate below both service rates"
    return None


class TwoNodes:
    """A problem without `objection`, whichever way round its nodes are listed."""

    def __init__(self, problem: Problem) -> None:
        self.model = tandem.of(problem)
        self.start = tandem.start_of(problem)
        self.first, self.second = tandem.line_order(problem)
        self.level = problem.question.level
        self.threshold = round(self.model.threshold * self.level)

    @property
    def case(self) -> str:
        bottleneck = self.model.bottleneck
        if bottleneck == "shifting":
            return "the bottleneck shifts to the first node at the threshold"
        return f"the {bottleneck} node is the bottleneck"

    def jobs(self, x: float) -> int:
        """The least length at or past the scaled length `x`."""
        return min(math.ceil(x * self.level - 1e-9), ANY_LENGTH)

    def zones(self, pieces: Callable[[bool], dict[str, list[Fan]]]) -> list[Zone]:
        """The pieces below the threshold, `pieces(False)`, and those above it, if it exists."""
        if not self.model.has_slowdown:
            return [Zone(pieces(False))]
        below: Region = {self.second: (0, self.threshold - 1)}
        above: Region = {self.second: (self.threshold, ANY_LENGTH)}
        return [Zone(pieces(False), below), Zone(pieces(True), above)]

    def fan(self, planes: Iterable[Plane], tilts: Iterable[Tilt] | None = None) -> Fan:
        """Twice the upper envelope of the costs; by default each tilts as it slopes."""
        order = [self.first, self.second]
        rows = np.array(list(planes))
        values = 2 * np.column_stack([rows[:, 0], -rows[:, 1:][:, order]])
        return Fan.envelope(values, None if tilts is None else np.array(list(tilts))[:, order])

    def climbs(self, tilts: list[float], above: bool) -> Fan:
        """The best of the climbs with these values of a, which are in order."""
        model = self.model
        return self.fan(
            (model.plane(a, above) for a in tilts), (model.tilt(a, above) for a in tilts)
        )

    def decay_rate(self, above: bool) -> list[Fan]:
        """Twice the decay rate is the least of these; the first is the direct climb."""
        model = self.model
        # b(a) can rise like a square root from a = 0, so the tangents crowd there.
        spread = np.linspace(0, 1, _TANGENTS) ** 2
        fans = [self.climbs((spread * model.fast.steepest).tolist(), above)]
        if model.first_is_bottleneck:
            tilts = (spread * model.swap_first).tolist()
            fans.append(self.fan(model.plane(a, above, by_axis=True) for a in tilts))
        return fans
