"""Where a guided walk starts, where it is going, and what it must avoid."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rareq._compiled.problem import Problem

# One state of the chain per row.
States = NDArray[np.int32]


@dataclass(frozen=True)
class Region:
    """A set of states with short queues; the kernel's `Region`."""

    groups: list[tuple[list[int], int]]
    most: list[tuple[int, int]] = field(default_factory=list)
    barred: list[tuple[int, int]] = field(default_factory=list)

    def contains(self, states: States) -> NDArray[np.bool_]:
        inside = np.ones(len(states), dtype=np.bool_)
        for nodes, most in self.groups:
            inside &= states[:, nodes].sum(axis=1) <= most
        for at, most in self.most:
            inside &= states[:, at] <= most
        for at, value in self.barred:
            inside &= states[:, at] != value
        return inside


@dataclass(frozen=True)
class Course:
    """From `origins`, reach `level` jobs at `targets` before a step that ends in `home`."""

    targets: list[int]
    level: int
    home: Region
    # Groups of starting states, each group of equal concern.
    origins: list[States]
    # A walk that begins at home may stay there until it first leaves.
    lingers: bool = False
    horizon: float = math.inf

    def for_kernel(self, discount: float) -> dict[str, Any]:
        return {
            "targets": self.targets,
            "level": self.level,
            "home": asdict(self.home),
            "lingers": self.lingers,
            "discount": discount,
        }


def watched_nodes(problem: Problem) -> list[int]:
    """The nodes whose emptiness is the question's `until` condition."""
    return list(
        problem.question.targets
        if problem.question.until == "nodes_empty"
        else range(problem.network.size)
    )


def until_region(problem: Problem) -> Region:
    return Region([(list(problem.question.targets), 0)], [(at, 0) for at in watched_nodes(problem)])
