"""Pilot runs on the event-driven kernel: how long a network takes to forget its state."""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np

from rareq._arrays import Array
from rareq._compiled.events import measure_spec, start_spec, traffic_of
from rareq._compiled.network import Network
from rareq._compiled.problem import Problem
from rareq._core import Control, events
from rareq._estimation.plan import PILOT_STREAMS
from rareq._model.arrivals import OnOff

_ROWS = 2048
# A few milliseconds.
_FIRST_STEPS = 100_000
# A run of this many autocorrelation times estimates that time to within a half or so.
_SETTLED = 100
_GROWTH = 4


@dataclass(frozen=True)
class Seen:
    """What a pilot run showed."""

    horizon: float
    steps_per_time: float
    # The jobs at each node, one row for each reading.
    lengths: Array
    # Each node's integrated autocorrelation time.
    memories: Array
    numerator: float
    denominator: float
    # For a delay: the jobs that would have counted, had they not been lost.
    lost: float
    # The least and the greatest of the values that the question compares with its threshold.
    extremes: tuple[float, float]

    @property
    def memory(self) -> float:
        return float(self.memories.max())

    @property
    def unsettled(self) -> list[int]:
        """The nodes that changed too slowly for this run to judge."""
        return np.flatnonzero(_SETTLED * self.memories > self.horizon).tolist()


class Pilots:
    """Runs of the problem's question on `network`, each on a stream of its own."""

    def __init__(self, problem: Problem, network: Network, control: Control) -> None:
        self._network, self._control, self._seed = network, control, problem.seed
        self._traffic = traffic_of(network)
        self._measure = measure_spec(network, problem.question)
        self._streams = count(PILOT_STREAMS)
        self._flight = flight_time(network)

    def first(self) -> Seen:
        return self.run(_FIRST_STEPS / _steps_per_time(self._network))

    def settle(self, seen: Seen, least_horizon: float, most_steps: float) -> Seen:
        """Ever longer runs after `seen`, until one is long enough or as long as it may be."""
        while seen.unsettled or seen.horizon < least_horizon:
            wanted = max(_GROWTH * seen.horizon, least_horizon)
            horizon = min(wanted, most_steps / seen.steps_per_time)
            if horizon < 1.5 * seen.horizon:
                break
            seen = self.run(horizon)
        return seen

    def run(self, horizon: float, start: tuple[int, ...] = ()) -> Seen:
        """From these lengths, or from an empty network."""
        lead = self._flight + horizon / 8
        plan = {"start": start_spec(self._network, start), "lead": lead}
        plan |= {"rows": _ROWS, "stride": horizon / _ROWS}
        stream = (self._seed, next(self._streams))
        totals, read = events.pilot(self._traffic, self._measure, plan, stream, self._control)
        lengths = read.reshape(_ROWS, -1).astype(np.float64)
        return Seen(
            horizon=horizon,
            steps_per_time=max(totals["steps"], 1) / (lead + horizon),
            lengths=lengths,
            memories=_autocorrelation_times(lengths) * horizon / _ROWS,
            numerator=totals["numerator"],
            denominator=totals["denominator"],
            lost=totals["lost"],
            extremes=totals["range"],
        )


def _autocorrelation_times(series: Array) -> Array:
    """∫ρ(t) dt of each column, in rows, summed up to the first lag where ρ is not positive."""
    spectrum = np.fft.rfft(series - series.mean(axis=0), 2 * len(series), axis=0)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: len(series)]
    correlations = covariances[1:] / np.maximum(covariances[0], 1e-9)
    is_counted = np.logical_and.accumulate(correlations > 0, axis=0)
    times: Array = 0.5 + (correlations * is_counted).sum(axis=0)
    return times


def _steps_per_time(network: Network) -> float:
    processes = ((source.count, source.arrivals) for source in network.sources)
    switches = sum(
        copies / (it.mean_on + it.mean_off) for copies, it in processes if isinstance(it, OnOff)
    )
    return 2 * float(network.throughputs.sum()) + switches


def flight_time(network: Network) -> float:
    """The most time that a flow's packet spends between nodes."""
    delays = [node.delay for node in network.nodes]
    paths = (source.path for source in network.sources) if any(delays) else ()
    return max((math.fsum(delays[at] for at in path[:-1]) for path in paths), default=0.0)


def loop_time(network: Network) -> float:
    """How long constant delays carry the past back: along the routes, or by a pause."""
    delays = np.array([float(node.delay) for node in network.nodes])
    signals = [pause.delay + delays[pause.node] for pause in network.pauses]
    watching = [delays[rule.node] for rule in network.rules]
    carried = delays * (1 - network.exits) * (network.routed_throughputs > 0)
    if carried.any():
        carried = np.linalg.solve(np.eye(network.size) - network.routing, carried)
    return float(max([*signals, *watching, *carried]))
