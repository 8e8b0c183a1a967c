"""Declares the Markov chain of a network: the one place that says what its nodes do."""

from collections.abc import Iterator, Sequence

import numpy as np

from rareq._arrays import Array
from rareq._compiled.chain.declaration import (
    Case,
    Clock,
    Condition,
    Coordinate,
    Count,
    Declaration,
    Draw,
    Environment,
    Event,
    Kind,
    Latch,
    Override,
    Table,
    Transition,
)
from rareq._compiled.chain.movements import Line, Movements, positive
from rareq._compiled.chain.paths import START, Path, Paths
from rareq._compiled.chain.stations import Modulation, NoChain, Source, Station
from rareq._compiled.features import F

# What a chain can express of a network. All jobs at a node are served alike and go on alike,
# so the order in which a discipline takes them changes no length.
FEATURES = frozenset(
    {
        *(F.SERVERS, F.INFINITE_SERVERS, F.SPEEDS, F.PHASE_TYPE_SERVICE, F.SLOWDOWN, F.BREAKDOWN),
        *(F.CAPACITY, F.BLOCKING, F.ABANDONMENT, F.POOLS, F.DYNAMIC_THRESHOLDS),
        *(F.MMPP, F.MAP, F.PHASE_TYPE_GAPS, F.BATCH, F.FLOWS, F.PRIORITY, F.DRR),
    }
)
# A step looks through all the transitions of the clock that rings.
_MOST_PER_CASE = 5_000
# Every stored state has them all.
_MOST_COORDINATES = 20_000


def declare(stations: Sequence[Station]) -> Declaration:
    """Raises `NoChain` for a chain that is too large to declare."""
    return _Compiler(stations).declaration()


def _transition(
    path: Path, event: Event, to: int | None = None, jobs: float = 0, lost: float = 0
) -> Transition:
    return Transition(path.share, path.conditions, path.changes, event, to, jobs, lost)


def _case(rate: float, transitions: Iterator[Transition]) -> Case:
    case = Case(rate, tuple(transitions))
    if len(case.transitions) > _MOST_PER_CASE:
        raise NoChain("one event can end in too many ways for a Markov chain")
    return case


class _Compiler:
    def __init__(self, stations: Sequence[Station]) -> None:
        self._stations = stations
        self._coordinates = [Coordinate(Kind.LENGTH, at, s.room) for at, s in enumerate(stations)]
        self._paths = Paths(self._coordinates)
        self._latches: list[Latch] = []
        self._draws: list[Draw] = []
        self._environments: dict[Modulation, Environment] = {}
        self._service_phases: list[range] = []
        self._overrides: list[tuple[Override, ...]] = []
        self._lines = [Line() for _ in stations]
        # Stored plans name coordinates by number, so those of new features come last.
        for at, station in enumerate(stations):
            for source in station.sources:
                self._add_environment(at, source.modulation, source.rates)
            if station.breakdown:
                unserved = station.service_rate * (_most_served(station) or 1) * station.speeds[-1]
                self._add_environment(at, station.breakdown, np.array([0, unserved]))
            self._add_service(at, station)
            self._add_rules(at, station)
        self._add_lines()
        self._moves = Movements(stations, self._paths, self._service_phases, self._lines)

    def declaration(self) -> Declaration:
        pools = dict.fromkeys(station.pool for station in self._stations if station.pool)
        return Declaration(
            coordinates=self._coordinates,
            clocks=[clock for at in range(len(self._stations)) for clock in self._clocks(at)],
            latches=self._latches,
            draws=self._draws,
            limits=[Condition(tuple((at, 1) for at in p.nodes), None, p.capacity) for p in pools],
            environments=list(self._environments.values()),
            service_phases=self._service_phases,
        )

    def _add(self, coordinate: Coordinate, count: int = 1) -> range:
        first = len(self._coordinates)
        if first + count > _MOST_COORDINATES:
            raise NoChain(f"a state of its chain has more than {_MOST_COORDINATES:,} coordinates")
        self._coordinates += [coordinate] * count
        return range(first, first + count)

    def _add_environment(self, at: int, modulation: Modulation, rates: Array) -> None:
        last, copies = len(rates) - 1, modulation.copies
        if not last:
            return
        if copies == 1:
            places = self._add(Coordinate(Kind.PHASE, at, last))
            edits = [(places[0], phase) for phase in range(last + 1)]
        else:
            places = self._add(Coordinate(Kind.COPIES, at, copies), last)
            edits = [(places[0], 0), *((place, 1) for place in places)]
        if modulation.start:
            fixed = zip(modulation.start, edits, strict=True)
            self._draws += [Draw(Count(None, n), ((1.0, *edit),)) for n, edit in fixed if n]
        else:
            outcomes = tuple((share, *edits[phase]) for phase, share in positive(modulation.law))
            self._draws.append(Draw(Count(None, copies), outcomes))
        self._environments[modulation] = Environment(
            at, tuple(places), copies, modulation.switch_rates, modulation.law, rates
        )

    def _add_service(self, at: int, station: Station) -> None:
        count = station.service.phases if station.service.phases > 1 else 0
        phases = self._add(Coordinate(Kind.IN_SERVICE, at, _most_served(station)), count)
        self._service_phases.append(phases)
        if phases:
            firsts = positive(station.service.initial)
            outcomes = tuple((share, phases[first], 1) for first, share in firsts)
            self._draws.append(Draw(Count(at, station.servers), outcomes))

    def _add_rules(self, at: int, station: Station) -> None:
        overrides = []
        for rule in station.rules:
            if rule.has_memory:
                (place,) = self._add(Coordinate(Kind.LATCH, at, 1, rule.watch))
                self._latches.append(Latch(place, rule.watch, rule.threshold, rule.resume))
                overrides.append(Override(place, 1, rule.service_rate))
            else:
                overrides.append(Override(rule.watch, rule.threshold, rule.service_rate))
        self._overrides.append(tuple(sorted(overrides, key=lambda rule: rule.speed)))

    def _add_lines(self) -> None:
        for at, station in enumerate(self._stations):
            for to in (to for to, _ in station.routes if to != at and self._stations[to].blocks):
                if (most := _most_served(station)) is None:
                    raise NoChain("it does not serve infinite servers that can be blocked")
                (self._lines[to].counts[at],) = self._add(Coordinate(Kind.BLOCKED, at, most, to))
        for at, line in enumerate(self._lines):
            if len(line.counts) > 1:
                line.orders = {order: value for value, order in enumerate(self._orders(line))}
                bound = len(line.orders) - 1
                (line.coordinate,) = self._add(Coordinate(Kind.ORDER, at, bound, at))

    def _orders(self, line: Line) -> list[tuple[int, ...]]:
        """Every order in which blocked jobs can wait, by their feeders; the shorter first."""
        most = {at: self._coordinates[place].bound or 0 for at, place in line.counts.items()}
        orders: list[tuple[int, ...]] = [()]
        for order in orders:
            orders += [(*order, at) for at in most if order.count(at) < most[at]]
            if len(orders) > _MOST_PER_CASE:
                raise NoChain("blocked jobs can wait in too many orders for a Markov chain")
        return orders

    def _clocks(self, at: int) -> Iterator[Clock]:
        station = self._stations[at]
        for source in station.sources:
            yield from self._source_clocks(at, source)
        if station.breakdown:
            (down,), cases = self._environments[station.breakdown].coordinates, []
            for phase, rate in enumerate(station.breakdown.switch_rates.sum(axis=1).tolist()):
                flip = Transition(1.0, (), ((down, 1 - 2 * phase),), Event.PHASE)
                cases.append(Case(rate, (flip,)))
            yield Clock(at, tuple(cases), selector=down)
        yield from self._service_clocks(at, station)
        if station.abandon_rate and (_most_served(station) or 0) == station.servers:
            courses = (_transition(path, Event.ABANDON) for path in self._moves.abandonment(at))
            waiting = Count(at, 2**31 - 1, -station.servers)
            yield Clock(at, (_case(station.abandon_rate, courses),), count=waiting)

    def _source_clocks(self, at: int, source: Source) -> Iterator[Clock]:
        """One clock for a single copy, and one for each phase of several."""
        arrivals = list(self._moves.arrival(at, source.batch))
        environment = self._environments.get(source.modulation)

        def transitions(phase: int, total: float) -> Iterator[Transition]:
            for to, rate in positive(source.arriving[phase]):
                for path, jobs, lost in arrivals:
                    step = self._switched(path, environment, phase, to).times(rate / total)
                    yield _transition(step, Event.ARRIVAL, at, jobs, lost)
            for to, rate in positive(source.silent[phase]):
                step = self._switched(START, environment, phase, to)
                yield _transition(step.times(rate / total), Event.PHASE)

        totals = (source.silent + source.arriving).sum(axis=1).tolist()
        cases = tuple(_case(total, transitions(k, total)) for k, total in enumerate(totals))
        places, copies = environment.coordinates if environment else (), source.copies
        if copies == 1:
            yield Clock(at, cases, places[0] if places else None, is_asked=source.is_asked)
            return
        counts = Count(None, copies, less=places), *(Count(place, copies) for place in places)
        for case, count in zip(cases, counts, strict=True):
            yield Clock(at, (case,), count=count, is_asked=source.is_asked)

    def _switched(self, path: Path, environment: Environment | None, old: int, new: int) -> Path:
        """One copy goes from the phase `old` to `new`."""
        if environment is None:
            return path
        if environment.copies == 1:
            return self._paths.edit(path, environment.coordinates[0], new - old)
        for phase, change in ((old, -1), (new, 1)):
            if phase:
                path = self._paths.edit(path, environment.coordinates[phase - 1], change)
        return path

    def _service_clocks(self, at: int, station: Station) -> Iterator[Clock]:
        """One for each phase of service."""
        service, phases = station.service, self._service_phases[at]
        tables = [Table(at, (0.0, *station.speeds))] if station.speeds != (1,) else []
        if station.breakdown:
            tables.append(Table(self._environments[station.breakdown].coordinates[0], (1.0, 0.0)))
        blocked = (self._lines[to].counts.get(at) for to, _ in station.routes)
        working = Count(at, station.servers, less=tuple(filter(None, blocked)))
        for phase, ending in enumerate(service.exit_rates.tolist()):
            switches = positive(service.switch_rates[phase])
            total = ending + sum(rate for _, rate in switches)
            left = self._paths.edit(START, phases[phase], -1) if phases else START
            steps = [
                _transition(self._paths.edit(left, phases[to], 1).times(rate / total), Event.PHASE)
                for to, rate in switches
            ]
            steps += self._departures(left.times(ending / total), at) if ending else ()
            yield Clock(
                at,
                (_case(total, iter(steps)),),
                count=Count(phases[phase], station.servers) if phases else working,
                speed=station.service_rate,
                overrides=self._overrides[at],
                tables=tuple(tables),
            )

    def _departures(self, served: Path, at: int) -> Iterator[Transition]:
        station = self._stations[at]
        for to, share in station.routes:
            for path, is_lost in self._moves.transfer(served.times(share), at, to):
                yield _transition(path, Event.TRANSFER, to, 1, float(is_lost))
        if station.exit:
            for path in self._moves.exit(served.times(station.exit), at):
                yield _transition(path, Event.EXIT)


def _most_served(station: Station) -> int | None:
    """The most jobs that its servers hold."""
    if station.room is not None:
        return min(station.room, station.servers)
    return None if station.has_infinite_servers else station.servers
