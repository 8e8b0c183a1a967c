"""The laws of sources under a tilt, which weighs a path by exp(per_job · jobs + per_size · size).

Each law knows the logarithm of the mean of that weight over a window, which gives the exponents,
and the kernel's rows for a tilt that changes from slot to slot.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._compiled.events.laws import Spec
from rareq._compiled.events.traffic import process_spec
from rareq._compiled.network import Network, Source
from rareq._methods.windows.matrices import exponentials
from rareq._methods.windows.times import log_laplace
from rareq._model.laws import Discrete

ONE = Discrete((1.0,), (1.0,))
# Stands for an infinite logarithm, and survives sums and products.
HUGE = 1e200
# No tilt multiplies a rate by more than the exponential of this.
_MOST_LOG_GAIN = 25.0
# Gaps are shortened by rejection, which takes as many tries as the gain.
_MOST_RENEWAL_LOG_GAIN = 5.0
# Odds of phases beyond this are as good as certain.
_MOST_LOG_ODDS = 200.0
_BALANCING_SWEEPS = 12
_PLAIN_TIME = 0.02


def log_mean_exp(law: Discrete, tilts: Array) -> Array:
    """ln E exp(tilt · value), for each tilt."""
    values = np.array(law.values)
    tops = np.maximum(tilts * values[0], tilts * values[-1])
    means = np.exp(np.outer(tilts, values) - tops[:, None]) @ np.array(law.probabilities)
    return np.asarray(tops + np.log(means))


class Law(ABC):
    """Of one copy of a source; for Poisson arrivals, of one arrival per time."""

    # The kernel's features of a class with this law.
    width = 2
    # How long it remembers its past.
    memory = 0.0

    def __init__(self, spec: Spec, source: Source) -> None:
        self.spec = spec
        self.sizes, self.batch = source.sizes or ONE, source.batch or ONE

    def log_gain(self, per_job: Array, per_size: Array) -> Array:
        """ln of the mean weight of one arrival."""
        return log_mean_exp(self.batch, per_job + log_mean_exp(self.sizes, per_size))

    @abstractmethod
    def log_weight(self, per_job: Array, per_size: Array, times: Array) -> Array:
        """ln of the mean weight of a window, by tilt and length. Each length is twice the one
        two places before it."""

    def rows(self, per_job: Array, per_size: Array, widths: Array) -> Array:
        """The kernel's tilt for each slot."""
        return np.column_stack([per_job, per_size])

    def steady_row(self, per_job: float, per_size: float, length: float) -> Array:
        """The tilt as it is with about `length` still to go."""
        return np.asarray(
            self.rows(np.array([per_job]), np.array([per_size]), np.array([2 * length]))[0]
        )

    def ramp(self, per_job: float, per_size: float, length: float, copies: float) -> float:
        """How long before a window its tilt must begin, if it starts from the plain law."""
        return 0.0

    def untilted(self, per_job: float, per_size: float, length: float) -> float:
        """The part of a window's log weight that comes about in ways that no tilt follows."""
        return 0.0

    def fitted(self, features: Array, widths: Array, amount: float, by_size: bool) -> Array:
        """The kernel's tilts under which a class would have these features on average."""
        rate = self.spec["rate"] * amount
        return self.rows(*self._marks_for(features, rate * widths, by_size), widths)

    def _marks_for(self, features: Array, arrivals: Array, by_size: bool) -> tuple[Array, Array]:
        """The tilt of jobs, or of size, that turns `arrivals` into the jobs or the size seen."""
        grid = np.sinh(np.linspace(-2, 2.8, 200)) / self.batch.values[-1]
        grid, zeros = grid / (self.sizes.values[-1] if by_size else 1), np.zeros(len(grid))
        gains = np.exp(self.log_gain(zeros, grid) if by_size else self.log_gain(grid, zeros))
        means = np.diff(gains) / np.diff(grid)
        seen = features[:, int(by_size)] / np.maximum(arrivals, 1e-300)
        tilts = np.interp(seen, means, (grid[1:] + grid[:-1]) / 2) * (arrivals > 0)
        return (np.zeros(len(tilts)), tilts) if by_size else (tilts, np.zeros(len(tilts)))

    def log_ratios(self, rows: Array, features: Array, widths: Array, amount: float) -> Array:
        """Roughly what each tilt gains on the plain law, given these features."""
        excess = np.expm1(self.log_gain(rows[:, 0], rows[:, 1])) * self.spec["rate"] * amount
        return np.asarray((rows[:, :2] * features[:, :2]).sum(axis=1) - excess * widths)

    def tilted_rate(self, per_job: float, per_size: float, length: float) -> float:
        """The mean jobs per time in a tilted window: the derivative by `per_job`."""
        step = 1e-4
        jobs, sizes = np.array([per_job, per_job + step]), np.full(2, per_size)
        low, high = self.log_weight(jobs, sizes, np.array([length]))[:, 0]
        return float(high - low) / step / length


def _bounded(log_gains: Array, table: Array, most: float = _MOST_LOG_GAIN) -> Array:
    return np.where((log_gains > most)[:, None], HUGE, table)


class Poisson(Law):
    def log_weight(self, per_job: Array, per_size: Array, times: Array) -> Array:
        log_gains = self.log_gain(per_job, per_size)
        return _bounded(log_gains, np.outer(np.expm1(log_gains.clip(max=_MOST_LOG_GAIN)), times))


class Periodic(Law):
    def __init__(self, spec: Spec, source: Source) -> None:
        super().__init__(spec, source)
        self.memory = 1 / spec["rate"]

    def log_weight(self, per_job: Array, per_size: Array, times: Array) -> Array:
        log_gains = self.log_gain(per_job, per_size)
        whole, part = np.divmod(times * self.spec["rate"], 1)
        one_more = np.outer(np.expm1(log_gains.clip(max=_MOST_LOG_GAIN)), part)
        return _bounded(log_gains, np.outer(log_gains, whole) + np.log1p(one_more))

    def untilted(self, per_job: float, per_size: float, length: float) -> float:
        """Unless its phase is tilted from the start: all but its mean."""
        tilt = np.array([[per_job], [per_size], [length]])
        usual = (per_job + per_size * self.sizes.mean) * self.batch.mean * length / self.memory
        return max(min(float(self.log_weight(*tilt)[0, 0]) - usual, _MOST_LOG_ODDS), 0.0)


class Renewal(Law):
    """Gaps are weighed by exp(−η · gap), where η offsets the gain of an arrival. Over long
    windows, η is also the rate at which the mean weight grows."""

    width = 4

    def __init__(self, spec: Spec, source: Source) -> None:
        super().__init__(spec, source)
        self.memory = 1 / spec["rate"]
        self._etas = np.concatenate([[0.0], np.geomspace(1e-9, 1e9, 400)])
        self._offsets = -log_laplace(spec["gaps"], self._etas)

    def _eta(self, log_gains: Array) -> Array:
        """Per mean gap."""
        return np.asarray(
            np.interp(log_gains.clip(0, _MOST_RENEWAL_LOG_GAIN), self._offsets, self._etas)
        )

    def log_weight(self, per_job: Array, per_size: Array, times: Array) -> Array:
        log_gains = self.log_gain(per_job, per_size)
        table = np.outer(self._eta(log_gains) * self.spec["rate"], times)
        return _bounded(log_gains, table, min(_MOST_RENEWAL_LOG_GAIN, self._offsets[-1]))

    def rows(self, per_job: Array, per_size: Array, widths: Array) -> Array:
        etas = self._eta(self.log_gain(per_job, per_size))
        log_means = log_laplace(self.spec["gaps"], etas)
        return np.column_stack([per_job, per_size, etas * self.spec["rate"], log_means])

    def untilted(self, per_job: float, per_size: float, length: float) -> float:
        """Only gaps that begin within the window are tilted."""
        first = min(length, self.memory)
        eta = float(self._eta(self.log_gain(np.array([per_job]), np.array([per_size])))[0])
        usual = (per_job + per_size * self.sizes.mean) * self.batch.mean
        return max(eta - usual, 0.0) * first / self.memory


class Modulated(Law):
    """Arrivals that follow a Markov chain of phases.

    With h(s, i) the mean weight of all that is sent from time s on, given phase i, the rate from
    i to j is multiplied by h(s, j) / h(s, i): Doob's transform. It ramps up before a window and
    fades before its end.
    """

    def __init__(self, spec: Spec, source: Source) -> None:
        super().__init__(spec, source)
        self.silent, self.arriving, self.stationary = self._phases()
        self.width = 2 * len(self.stationary)
        self._plain = self.silent - np.diag((self.silent + self.arriving).sum(axis=1))
        rates = np.sort(np.abs(np.linalg.eigvals(self._plain + self.arriving).real))
        self.memory = 1 / max(float(rates[1]), 1e-15 * float(rates[-1]))

    def _phases(self) -> tuple[Array, Array, Array]:
        silent, arriving = np.array(self.spec["silent"]), np.array(self.spec["arriving"])
        return silent, arriving, np.array(self.spec["stationary"])

    def _generators(self, per_job: Array, per_size: Array) -> Array:
        gains = np.exp(self.log_gain(per_job, per_size).clip(max=_MOST_LOG_GAIN))
        return np.asarray(self._plain + gains[:, None, None] * self.arriving)

    def log_weight(self, per_job: Array, per_size: Array, times: Array) -> Array:
        generators = self._generators(per_job, per_size)
        powers = [exponentials(generators * time) for time in times[:2]]
        table = np.empty((len(per_job), len(times)))
        for at in range(len(times)):
            if at >= 2:
                powers[at % 2] = powers[at % 2].squared()
            log_scales, matrices = powers[at % 2]
            table[:, at] = log_scales + np.log(matrices.sum(axis=2) @ self.stationary + 1e-300)
        return _bounded(self.log_gain(per_job, per_size), table)

    def _log_h(self, per_job: Array, per_size: Array, widths: Array) -> Array:
        """In the middle of each slot."""
        generators = self._generators(per_job, per_size) * (widths / 2)[:, None, None]
        halves = exponentials(generators).matrices
        found, h = np.ones(halves.shape[:2]), np.ones(len(self.stationary))
        last = np.flatnonzero((per_job != 0) | (per_size != 0)).max(initial=-1)
        for slot in range(last, -1, -1):
            found[slot] = h = halves[slot] @ h
            h = halves[slot] @ (h / h.max())
            h /= h.max()
        logs = np.log(found + 1e-300)
        return np.asarray((logs - logs[:, :1]).clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS))

    def rows(self, per_job: Array, per_size: Array, widths: Array) -> Array:
        return np.column_stack([per_job, per_size, self._log_h(per_job, per_size, widths)[:, 1:]])

    def ramp(self, per_job: float, per_size: float, length: float, copies: float) -> float:
        """Starting plain multiplies the second moment by 1 + χ² for each copy, where χ² is the
        relative variance of h. It decays at twice the rate at which the phase is forgotten."""
        log_h = np.concatenate([[0.0], self.steady_row(per_job, per_size, length)[2:]])
        h = np.exp(log_h - log_h.max())
        spread = float(self.stationary @ h**2 / (self.stationary @ h) ** 2 - 1)
        return self.memory / 2 * math.log(max(2 * copies * spread, 1))

    def _by_phase(self, features: Array, widths: Array, amount: float) -> tuple[Array, Array]:
        """The time in, and the net entries into, every phase."""
        times, entries = np.split(features[:, 2:], 2, axis=1)
        first = (amount * widths - times.sum(axis=1)).clip(0)
        return np.column_stack([first, times]), np.column_stack([-entries.sum(axis=1), entries])

    def fitted(self, features: Array, widths: Array, amount: float, by_size: bool) -> Array:
        """h balances the flows between the phases with their net entries (Osborne's iteration)."""
        times, entries = self._by_phase(features, widths, amount)
        # A little plain time keeps phases that were never seen within reach.
        times = times + _PLAIN_TIME * np.outer(widths + 1e-300, self.stationary + 1e-12)
        per_job, per_size = self._marks_for(features, times @ self.arriving.sum(axis=1), by_size)
        flows = self._generators(per_job, per_size) * times[:, :, None] * (1 - np.eye(len(times.T)))
        h = np.ones(times.shape)
        for _ in range(_BALANCING_SWEEPS):
            for phase in range(len(self.stationary)):
                into = (flows[:, :, phase] / h).sum(axis=1) + 1e-300
                out, net = (flows[:, phase] * h).sum(axis=1), entries[:, phase]
                root = np.hypot(net, 2 * np.sqrt(into) * np.sqrt(out))
                h[:, phase] = ((net + root) / (2 * into)).clip(1e-12, 1e12)
        return np.column_stack([per_job, per_size, np.log(h[:, 1:] / h[:, :1])])

    def log_ratios(self, rows: Array, features: Array, widths: Array, amount: float) -> Array:
        times, entries = self._by_phase(features, widths, amount)
        log_h = np.column_stack([np.zeros(len(rows)), rows[:, 2:]])
        odds = np.exp(log_h[:, None, :] - log_h[:, :, None])
        excess = (self._generators(rows[:, 0], rows[:, 1]) * odds).sum(axis=2)
        marks = (rows[:, :2] * features[:, :2]).sum(axis=1)
        return np.asarray(marks + (entries * log_h - times * excess).sum(axis=1))


class Paced(Modulated):
    """An on/off source. Its tilt treats it as a fluid, and changes only its time on."""

    def _phases(self) -> tuple[Array, Array, Array]:
        means = np.array([self.spec["mean_off"], self.spec["mean_on"]])
        return np.diag(1 / means)[:, ::-1], np.zeros((2, 2)), means / means.sum()

    @cached_property
    def gap(self) -> float:
        """The mean time between packets while it is on."""
        return float(self.sizes.mean / self.spec["peak"])

    def _generators(self, per_job: Array, per_size: Array) -> Array:
        rates = per_job / self.gap + per_size * self.spec["peak"]
        return np.asarray(self._plain + rates[:, None, None] * np.diag([0.0, 1.0]))

    def _packet_scale(self, per_job: Array, per_size: Array, times: Array) -> Array:
        """What the log weight gains in a window shorter than a gap, where a copy that is on
        sends a whole packet or none."""
        log_gains = self.log_gain(per_job, per_size).clip(0, _MOST_LOG_GAIN)[:, None]
        part = (times / self.gap).clip(max=1)
        fluid = np.outer((per_job + per_size * self.sizes.mean).clip(0, _MOST_LOG_GAIN), part)
        on = self.stationary[1]
        whole = np.log1p(on * part * np.expm1(log_gains)) - np.log1p(on * np.expm1(fluid))
        return np.asarray(whole.clip(0) * (times < self.gap))

    def log_weight(self, per_job: Array, per_size: Array, times: Array) -> Array:
        fluid = super().log_weight(per_job, per_size, times)
        return np.asarray(fluid + self._packet_scale(per_job, per_size, times))

    def untilted(self, per_job: float, per_size: float, length: float) -> float:
        return float(self._packet_scale(*np.array([[per_job], [per_size], [length]]))[0, 0])


def laws_of(network: Network) -> tuple[list[Law], list[float]]:
    """For each source, its law, shared with like sources, and how many of that law it is."""
    known: dict[Any, Law] = {}
    laws, amounts = [], []
    for source in network.sources:
        spec, amount = process_spec(source.arrivals), float(source.count)
        if spec["kind"] == "poisson":
            spec, amount = spec | {"rate": 1.0}, amount * spec["rate"]
        key = (repr(spec), source.sizes, source.batch)
        if key not in known:
            known[key] = _kind(spec)(spec, source)
        laws.append(known[key])
        amounts.append(amount)
    return laws, amounts


def _kind(spec: Spec) -> type[Poisson | Periodic | Renewal | Modulated]:
    if spec["kind"] == "renewal":
        return Periodic if spec["gaps"]["kind"] == "deterministic" else Renewal
    if spec["kind"] == "poisson":
        return Poisson
    return Paced if spec["kind"] == "on_off" else Modulated
