"""What the kernel measures for a question, and at which levels."""

from typing import Any

import numpy as np

from rareq._compiled.question import Question
from rareq._methods.windows.scene import Scene
from rareq._model import limits

# The levels of a distribution, as shares of the one asked for. Searches aim by the dense part.
_SHARES = np.concatenate(
    [
        np.arange(0.05, 0.86, 0.05),
        [0.875, 0.9, 0.92, 0.94],
        1 + np.arange(-20, 21) / 400,
        [1.06, 1.08, 1.1],
    ]
)
# From this share on, levels are scored in every tick.
_NEAR = 0.9


class Observable:
    def __init__(self, scene: Scene, question: Question) -> None:
        self.scene, self.question = scene, question
        self.is_timed = question.kind in ("tail", "paused")
        live = [index for index, source in enumerate(scene.sources) if source.mean_rate]
        self.nodes = list(question.targets)
        if question.flows:
            self.flows = [index for index in question.flows if index in set(live)]
        elif self.nodes and question.per == "visit":
            self.flows = sorted({index for at in self.nodes for index in scene.visits[at]})
        else:
            self.flows = live
        # The one node at which every packet that counts is timed.
        self.node = self.nodes[0] if self.nodes else None
        paths = {scene.sources[index].path for index in self.flows}
        if self.node is None and len(paths) == 1 and len(path := paths.pop()) == 1:
            self.node = path[0]
        self.rate = sum(self.rate_of(index) for index in self.flows) or 1.0

    def counted(self, index: int) -> int:
        """How often one packet counts, if it is not lost."""
        if self.nodes and self.question.per == "visit":
            return sum(self.scene.visits[at][index] for at in self.nodes)
        return 1

    def rate_of(self, index: int) -> float:
        return self.counted(index) * self.scene.sources[index].mean_rate

    def hops(self, index: int) -> tuple[int, ...]:
        """Those whose time counts."""
        return self.scene.sources[index].path if self.node is None else (self.node,)

    def followed(self, flows: list[int]) -> list[int]:
        """The nodes whose backlog or waits the kernel reads."""
        if self.question.kind == "delay":
            return sorted({at for index in flows for at in self.hops(index)})
        return self.nodes if self.is_timed else []

    def flight(self, index: int) -> float:
        """The constant delays that count."""
        if self.question.wait_only or self.nodes:
            return 0.0
        return sum(float(self.scene.network.nodes[at].delay) for at in self.hops(index))

    def least_time(self, index: int, size: float) -> float:
        """Of a packet that never waits, without its time at servers."""
        links = (at for at in self.hops(index) if at not in self.scene.services)
        sending = sum(size / self.scene.speeds[at] for at in links)
        return self.flight(index) + sending * (not self.question.wait_only)

    @property
    def is_known_on_arrival(self) -> bool:
        if self.question.kind != "delay" or self.node is None:
            return False
        node = self.scene.network.nodes[self.node]
        priorities = {self.scene.sources[index].priority for index in self.flows}
        is_first = node.discipline == "priority" and priorities == {self._first_priority()}
        return node.is_link and (node.discipline == "fifo" or is_first) and not node.pause

    def _first_priority(self) -> int:
        """The last that the node treats as its first."""
        if self.node is None or self.scene.network.nodes[self.node].discipline == "fifo":
            return limits.PRIORITIES
        return min(self.scene.sources[index].priority for index in self.scene.visits[self.node])

    def levels(self) -> tuple[list[float], int, int]:
        """All levels, the index of the one asked for, and that of the first near it."""
        question = self.question
        if question.kind not in ("tail", "delay"):
            return [0.0], 0, 0
        asked, base = float(question.backlog or question.level), 0.0
        if question.kind == "delay":
            asked, flights = question.exceeds, [self.flight(index) for index in self.flows]
            base = max((flight for flight in flights if flight < asked), default=0.0)
        levels = base + (asked - base) * _SHARES[np.abs(_SHARES - 1) > 1e-9]
        if question.level:
            levels = np.round(levels).clip(1)
        found = np.unique(np.append(levels, asked))
        near = np.searchsorted(found, base + (asked - base) * (_NEAR - 1e-9))
        return found.tolist(), int(np.searchsorted(found, asked)), int(near)

    def spec(self, flows: list[int]) -> dict[str, Any]:
        """The kernel's `Observable`, for the packets of some of the flows that count."""
        levels, asked, near = self.levels()
        marks = np.zeros(len(self.scene.sources), dtype=bool)
        marks[flows] = not self.is_timed
        return {
            "measure": self._measure(),
            "flows": marks.tolist(),
            "levels": levels,
            "asked": asked,
            "near": near,
            "rate": self.rate,
            "shortfall": self.shortfall(),
        }

    def _measure(self) -> dict[str, Any]:
        question, scene = self.question, self.scene
        if question.kind == "tail":
            return {"kind": "held", "nodes": self.nodes, "by_size": question.backlog is not None}
        if question.kind == "paused":
            return {"kind": "paused", "node": self.node}
        if question.kind == "loss":
            marks = [not self.nodes or at in self.nodes for at in range(scene.network.size)]
            return {"kind": "loss", "nodes": marks}
        fixed = [0.0] * len(scene.sources)
        for index in self.flows:
            is_whole = self.node is None and not question.wait_only
            kept = sum(scene.delays[at] for at in self.hops(index)) if is_whole else 0.0
            fixed[index] = self.flight(index) - kept
        return {
            "kind": "delay",
            "node": self.node,
            "wait_only": question.wait_only,
            "on_arrival": self._first_priority() if self.is_known_on_arrival else None,
            "fixed": fixed,
        }

    def shortfall(self) -> list[list[float]]:
        """By flow and hop, how often a packet that is lost there would still have counted."""
        question, scene = self.question, self.scene
        if self.is_timed or (question.kind == "loss" and (question.flows or question.per == "job")):
            return []
        table: list[list[float]] = [[] for _ in scene.sources]
        for index in self.flows:
            path = scene.sources[index].path
            for hop, at in enumerate(path):
                ahead = path[hop + (question.kind == "loss") :]
                count = sum(later in self.nodes for later in ahead) if self.nodes else 1
                table[index].append(float(count * (scene.room(at) < np.inf)))
        return table if any(map(any, table)) else []
