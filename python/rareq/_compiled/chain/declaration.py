"""A continuous-time Markov chain as data: all that the kernels and the PRISM export know of it.

A state is a vector of integer *coordinates*; the first are the nodes' lengths. *Clocks* ring at
rates that depend on the state. When one rings, one of its *transitions* adds fixed amounts to
some coordinates, and then the *latches* follow the lengths that they watch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

from rareq._arrays import Array

# A linear form of the state: coordinates with their weights.
Form = tuple[tuple[int, int], ...]
# A linear form of the transitions made: their numbers, with what each adds to a count.
Counter = list[tuple[int, float]]


class Kind(StrEnum):
    LENGTH = "length"
    # The phase of an environment, or how many of its copies are in one phase.
    PHASE = "phase"
    COPIES = "copies"
    # The jobs in one phase of service.
    IN_SERVICE = "in_service"
    # The served jobs that wait for room at one node, and the order of all that wait for it.
    BLOCKED = "blocked"
    ORDER = "order"
    LATCH = "latch"


class Event(StrEnum):
    ARRIVAL = "arrival"
    # A service ends, and the job is routed to a node, or leaves the network.
    TRANSFER = "transfer"
    EXIT = "exit"
    ABANDON = "abandon"
    PHASE = "phase"


@dataclass(frozen=True)
class Coordinate:
    """It lies between 0 and `bound`."""

    kind: Kind
    node: int
    bound: int | None
    # The node whose length sets a latch, or keeps jobs blocked.
    watch: int | None = None


@dataclass(frozen=True)
class Condition:
    """`low` ≤ `form` ≤ `high`."""

    form: Form
    low: int | None
    high: int | None


@dataclass(frozen=True)
class Transition:
    """In any state, the shares of a case's transitions whose guards hold add up to 1."""

    share: float
    guards: tuple[Condition, ...]
    edits: Form
    event: Event
    # The node that jobs try to enter, how many do on average, and how many of them are lost.
    to: int | None = None
    jobs: float = 0.0
    lost: float = 0.0


@dataclass(frozen=True)
class Case:
    rate: float
    transitions: tuple[Transition, ...]


@dataclass(frozen=True)
class Count:
    """min(`coordinate` + `offset`, `most`) − Σ `less`, and at least 0. Without a
    coordinate, `most` − Σ `less`."""

    coordinate: int | None
    most: int
    offset: int = 0
    less: tuple[int, ...] = ()


@dataclass(frozen=True)
class Override:
    """A clock runs at `speed` while `coordinate` is at least `threshold`."""

    coordinate: int
    threshold: int
    speed: float


@dataclass(frozen=True)
class Table:
    """A factor for each value of `coordinate`; the last holds beyond."""

    coordinate: int
    factors: tuple[float, ...]


@dataclass(frozen=True)
class Clock:
    """It rings at the rate of its case, times its count, its speed and its tables' factors."""

    node: int
    cases: tuple[Case, ...]
    # The coordinate that numbers the case, where there are several.
    selector: int | None = None
    count: Count | None = None
    speed: float = 1.0
    # The first that holds replaces the speed.
    overrides: tuple[Override, ...] = ()
    tables: tuple[Table, ...] = ()
    # Its arrivals belong to the flows that the question names.
    is_asked: bool = False


@dataclass(frozen=True)
class Latch:
    """`coordinate` becomes 1 when `watch` holds at least `on` jobs, and 0 at `off` or fewer."""

    coordinate: int
    watch: int
    on: int
    off: int


@dataclass(frozen=True)
class Draw:
    """Part of the law of a start: each of `copies` takes one of the `outcomes`, which are a
    probability, a coordinate, and what is added to it."""

    copies: Count
    outcomes: tuple[tuple[float, int, int], ...]


@dataclass(frozen=True, eq=False)
class Environment:
    """Copies of a process of phases that the queues do not affect. One copy has its phase as
    a coordinate. Several have one for the count in each phase but the first."""

    node: int
    coordinates: tuple[int, ...]
    copies: int
    switch_rates: Array
    law: Array
    # The jobs per time that a copy in each phase adds to the node's backlog; they rise.
    rates: Array


@dataclass(frozen=True, eq=False)
class Declaration:
    coordinates: list[Coordinate]
    clocks: list[Clock]
    latches: list[Latch]
    draws: list[Draw]
    # What holds in every state, beyond the bounds of single coordinates.
    limits: list[Condition]
    environments: list[Environment]
    # For each node, its `IN_SERVICE` coordinates.
    service_phases: list[range]

    @cached_property
    def transitions(self) -> list[tuple[Clock, Transition]]:
        """In the order in which the kernel numbers them."""
        cases = ((clock, case) for clock in self.clocks for case in clock.cases)
        return [(clock, each) for clock, case in cases for each in case.transitions]

    def counter(self, weight: Callable[[Clock, Transition], float]) -> Counter:
        weights = (weight(clock, each) for clock, each in self.transitions)
        return [(number, float(each)) for number, each in enumerate(weights) if each]

    def stops(self, node: int) -> list[tuple[int, int]]:
        """A rule stops the node while any of these coordinates has reached its threshold."""
        rules = (rule for clock in self.clocks if clock.node == node for rule in clock.overrides)
        return sorted({(rule.coordinate, rule.threshold) for rule in rules if not rule.speed})
