"""How jobs enter and leave nodes: admission, the start of a service, and blocking."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from rareq._arrays import Array
from rareq._compiled.chain.declaration import Form
from rareq._compiled.chain.paths import START, Path, Paths, merged
from rareq._compiled.chain.stations import Station
from rareq._model.laws import Discrete


@dataclass
class Line:
    """The served jobs that wait for room at one node, first blocked first in."""

    # For each feeder, the coordinate that counts its own.
    counts: dict[int, int] = field(default_factory=dict)
    # With several feeders: each order in which they can stand, by its value of a coordinate.
    orders: dict[tuple[int, ...], int] = field(default_factory=dict)
    coordinate: int = 0


def positive(values: Array) -> list[tuple[int, float]]:
    places = np.flatnonzero(values)
    return list(zip(places.tolist(), values[places].tolist(), strict=True))


def _alone(coordinate: int) -> Form:
    return ((coordinate, 1),)


class Movements:
    """Each method extends a path by one movement, and gives the courses that it can take."""

    def __init__(
        self,
        stations: Sequence[Station],
        paths: Paths,
        service_phases: Sequence[range],
        lines: Sequence[Line],
    ) -> None:
        self._stations, self._paths = stations, paths
        self._service_phases, self._lines = service_phases, lines

    def arrival(self, at: int, batch: Discrete | None) -> Iterator[tuple[Path, float, float]]:
        """Jobs come from outside. Each course has their mean number, and that of the lost."""
        sizes, shares = (np.array(column) for column in batch or ((1,), (1.0,)))
        if self._stations[at].room is None and not self._service_phases[at]:
            for size, share in zip(sizes.tolist(), shares.tolist(), strict=True):
                yield self._paths.edit(START, at, int(size)).times(share), size, 0
            return
        # Once a job is lost, so is the rest of its batch: nothing has changed.
        larger, jobs = (np.cumsum(terms[::-1])[::-1].tolist() for terms in (shares, shares * sizes))
        admitted, going = 0, [START]
        for index, size in enumerate(map(int, sizes)):
            mean = jobs[index] / larger[index]
            while admitted < size and going:
                courses = [self._admission(path, at) for path in going]
                for path in (path for _, refused in courses for path in refused):
                    yield path.times(larger[index]), mean, mean - admitted
                going = merged(path for entered, _ in courses for path in entered)
                admitted += 1
            yield from ((path.times(float(shares[index])), size, 0) for path in going)

    def transfer(self, path: Path, at: int, to: int) -> Iterator[tuple[Path, bool]]:
        """A job that is served at `at` is routed to `to`. Each course says if it is lost."""
        station = self._stations[to]
        if to == at:
            # It keeps its place in the node, and the server starts afresh.
            yield from ((each, False) for each in self._begun(path, at))
            return
        going = [path]
        if station.blocks and station.capacity is not None:
            going, full = self._paths.split(path, _alone(to), station.capacity)
            yield from (
                (each, False) for waiting in full for each in self._blocked(waiting, at, to)
            )
        for left in (left for each in going for left in self._vacated(each, at)):
            for is_lost, courses in enumerate(self._admission(left, to)):
                yield from ((each, bool(is_lost)) for each in self._refilled(courses, at))

    def exit(self, path: Path, at: int) -> Iterator[Path]:
        return self._refilled(self._vacated(path, at), at)

    def abandonment(self, at: int) -> Iterator[Path]:
        return self._refilled([self._paths.edit(START, at, -1)], at)

    def _begun(self, path: Path, at: int) -> list[Path]:
        if not (phases := self._service_phases[at]):
            return [path]
        firsts = positive(self._stations[at].service.initial)
        return [self._paths.edit(path, phases[first], 1).times(share) for first, share in firsts]

    def _entered(self, path: Path, at: int) -> list[Path]:
        courses, station = [path], self._stations[at]
        if station.has_infinite_servers:
            courses = self._begun(path, at)
        elif self._service_phases[at]:
            free, busy = self._paths.split(path, _alone(at), station.servers)
            courses = [begun for each in free for begun in self._begun(each, at)] + busy
        return [self._paths.edit(each, at, 1) for each in courses]

    def _vacated(self, path: Path, at: int) -> list[Path]:
        """A served job leaves, and its server takes the next."""
        courses, station = [path], self._stations[at]
        if self._service_phases[at] and not station.has_infinite_servers:
            idle, waiting = self._paths.split(path, _alone(at), station.servers + 1)
            courses = idle + [begun for each in waiting for begun in self._begun(each, at)]
        return [self._paths.edit(each, at, -1) for each in courses]

    def _admission(self, path: Path, at: int) -> tuple[list[Path], list[Path]]:
        """The courses in which a job is admitted, and those in which it is lost."""
        fitting, refused = [path], []
        for form, threshold in self._limits(at):
            splits = [self._paths.split(each, form, threshold) for each in fitting]
            fitting = [each for below, _ in splits for each in below]
            refused += [each for _, above in splits for each in above]
        return [entered for each in fitting for entered in self._entered(each, at)], refused

    def _limits(self, at: int) -> Iterator[tuple[Form, int]]:
        """A job is admitted while each form is below its threshold."""
        station = self._stations[at]
        if station.capacity is not None:
            yield _alone(at), station.capacity
        if (pool := station.pool) and pool.capacity is not None:
            # length < α (capacity − total) in whole numbers, which implies total < capacity.
            alpha = Fraction(pool.alpha or 1).limit_denominator()
            own = alpha.denominator if pool.alpha else 0
            form = tuple((node, alpha.numerator + own * (node == at)) for node in pool.nodes)
            yield form, alpha.numerator * pool.capacity

    def _blocked(self, path: Path, at: int, to: int) -> Iterator[Path]:
        line = self._lines[to]
        path = self._paths.edit(path, line.counts[at], 1)
        if not line.orders:
            yield path
        for each, order in self._by_order(path, line):
            if (longer := line.orders.get((*order, at))) is not None:
                yield self._paths.edit(each, line.coordinate, longer - line.orders[order])

    def _refilled(self, paths: list[Path], at: int) -> Iterator[Path]:
        """The node has room for one job. One that was blocked takes it, and makes room in turn."""
        pending = [(path, at) for path in reversed(paths)]
        while pending:
            path, node = pending.pop()
            for each, feeder in self._first_blocked(path, node):
                if feeder is None:
                    yield each
                    continue
                each = self._paths.edit(each, self._lines[node].counts[feeder], -1)
                for entered in self._entered(each, node):
                    pending += [(left, feeder) for left in self._vacated(entered, feeder)]

    def _first_blocked(self, path: Path, at: int) -> Iterator[tuple[Path, int | None]]:
        """Each course with the feeder whose job is next, taken off the order; None for none."""
        line = self._lines[at]
        if not line.counts:
            yield path, None
        elif not line.orders:
            ((feeder, count),) = line.counts.items()
            none, some = self._paths.split(path, _alone(count), 1)
            yield from (*((each, None) for each in none), *((each, feeder) for each in some))
        for each, order in self._by_order(path, line):
            change = line.orders[order[1:]] - line.orders[order]
            yield self._paths.edit(each, line.coordinate, change), order[0] if order else None

    def _by_order(self, path: Path, line: Line) -> Iterator[tuple[Path, tuple[int, ...]]]:
        rest = [path]
        for order, value in line.orders.items():
            if rest:
                here, rest = self._paths.split(rest[0], _alone(line.coordinate), value + 1)
                yield from ((each, order) for each in here)
