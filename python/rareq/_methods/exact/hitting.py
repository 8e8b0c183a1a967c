"""Bounds on `time_to_overflow`.

The walk is cut into legs at its visits to a common state. From there, legs of mean duration τ
repeat until one hits, which takes τ / P(hit). A walk that escapes from the region hits at once in
the lower bound. In the upper, it stays away for long, and then begins again at the common state.
"""

import math
from typing import Any

import numpy as np

from rareq._core import Control, solve
from rareq._methods.exact.passage import Passage
from rareq._theory.region import Region
from rareq._theory.widening import STEADY_MARGIN, Bounds, widen


def _total(*logs: float) -> float:
    return float(np.logaddexp.reduce(logs))


def _product(chance: float, time: float) -> float:
    """What cannot happen takes no time, even if it would take for ever."""
    return chance + time if chance > -math.inf else -math.inf


class Hitting(Passage):
    def event_cost(self, region: Region) -> float:
        return super().event_cost(region) + STEADY_MARGIN * (not self.problem.question.start_law)

    def bounds(self, control: Control, budget: float) -> Bounds:
        short = Region.guess(self.network, [0] * len(self.kept), self.targets, self.goal["level"])
        common = short.common
        if sum(common[at] for at in self.targets) >= self.goal["level"]:
            common = [0 if at in self.targets else length for at, length in enumerate(common)]

        def on(region: dict[str, Any]) -> Bounds:
            region = region | {"absence": self.absence(control, budget)}
            chain, start = self.network.chain, self.kernel_start
            return _joined(*solve.legs(chain, self.goal, start, common, region, control))

        return widen(self.region, self.event_cost, on, budget / 2)


def _joined(first: dict[str, Any], later: dict[str, Any]) -> Bounds:
    solved = {"states": max(first["states"], later["states"])}
    solved["surveys"] = first["surveys"] + later["surveys"]
    is_closed = later["hit"] == later["escape"] == -math.inf
    if first["can_strand"] or (first["miss"] > -math.inf and (later["can_strand"] or is_closed)):
        return Bounds(math.inf, math.inf, math.inf, -math.inf, True, solved)

    def away(leg: dict[str, Any]) -> float:
        return _total(
            leg["time"], _product(_total(leg["escape"], leg["misplaced"]), leg["absence"])
        )

    least = later["time"] - _total(later["hit"], later["escape"])
    most = away(later) - later["hit"]
    low = _total(first["time"], _product(first["miss"], least))
    again = _total(first["miss"], first["escape"], first["misplaced"])
    high = _total(away(first), _product(again, most))
    doubts = (first["escape"], first["misplaced"], _product(first["miss"], later["escape"]))
    proved = max(doubts) == -math.inf
    truncation = -math.inf if proved else math.log(max(high - low, 1e-300))
    error = first["error"] + 2 * later["error"]
    return Bounds(low, low - error, high + error, truncation, proved, solved)
