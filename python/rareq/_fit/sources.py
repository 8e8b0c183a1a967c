"""The family of models: groups of on/off sources over a steady background.

The sources set a rate, and packets follow that rate as a Poisson stream, or more evenly: as
every k-th event of a stream that is k times as fast. Each member is a Markovian arrival
process. Time is counted in mean gaps, so the mean rate is 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from rareq._arrays import Array


@dataclass(frozen=True)
class Group:
    """`count` independent sources, which together send `share` of all packets."""

    count: float
    share: float
    # The share of the time that one source is on.
    duty: float
    # The mean count of packets in one on period.
    burst: float

    @property
    def peak(self) -> float:
        return self.share / (self.count * self.duty)

    @property
    def mean_on(self) -> float:
        return self.burst / self.peak

    @property
    def mean_off(self) -> float:
        return self.mean_on * (1 / self.duty - 1)

    def log_mgf(self, gains: Array, lengths: Array) -> Array:
        """ln E exp(gain · the integral of the group's rate over a window of this length).

        For one source it is a mixture of exp(λt) over the two eigenvalues λ of its generator
        with gain · peak added to the on state.
        """
        push, rise = gains * self.peak, 1 / self.mean_off
        middle = (push - rise - 1 / self.mean_on) / 2
        # The eigenvalues multiply to −rise · push, which gives the smaller without cancellation.
        far = np.abs(middle) + np.sqrt(middle**2 + rise * push)
        near = rise * push / far
        high, low = np.where(middle > 0, far, near), -np.where(middle > 0, near, far)
        weight = (self.duty * push - low) / (high - low)
        fading = np.exp((low - high) * lengths)
        one: Array = high * lengths + np.log(weight + (1 - weight) * fading)
        return self.count * one

    def steps(self, duration: float, random: np.random.Generator) -> tuple[int, Array, Array]:
        """The sources that are on at first, and when that count changes by how much."""
        cycles = duration / (self.mean_on + self.mean_off)
        first, times, steps = 0, [], []
        for _ in range(round(self.count)):
            is_on = int(random.random() < self.duty)
            means = [self.mean_off, self.mean_on][:: -1 if is_on else 1]
            # Too few cycles to fill the duration would be a deviation of six sigma.
            periods = random.exponential(means, (int(cycles + 9 * math.sqrt(cycles) + 20), 2))
            ends = periods.cumsum()
            times.append(ends[ends < duration])
            steps.append(1.0 - 2 * ((np.arange(len(times[-1])) + is_on) % 2))
            first += is_on
        return first, np.concatenate(times), np.concatenate(steps)


@dataclass(frozen=True)
class Traffic:
    """The counts of sources are real numbers during a fit, and whole ones after it."""

    groups: tuple[Group, ...] = ()
    # The share of the packets that come at a steady rate.
    background: float = 1.0
    stages: int = 1

    @property
    def phases(self) -> int:
        return self.stages * math.prod(round(group.count) + 1 for group in self.groups)

    def log_mgf(self, tilts: Array, lengths: Array) -> Array:
        """ln E exp(tilt · the packets in a window of this length)."""
        gains = self.stages * np.expm1(tilts / self.stages)
        # Whole packets from a count of stages, whose remainder is uniform.
        rounding = 2 * np.log(np.sinh(tilts / 2) / (self.stages * np.sinh(tilts / 2 / self.stages)))
        steady: Array = self.background * gains * lengths + rounding
        return sum((group.log_mgf(gains, lengths) for group in self.groups), steady)

    def modulation(self) -> tuple[Array, Array]:
        """The rate in each phase of the sources, and the rates of switching between phases."""
        rates, switches = np.array([self.background]), np.zeros((1, 1))
        for group in self.groups:
            on = np.arange(round(group.count) + 1.0)
            own = np.diag(on[:0:-1] / group.mean_off, 1) + np.diag(on[1:] / group.mean_on, -1)
            switches = np.kron(switches, np.eye(len(on))) + np.kron(np.eye(len(rates)), own)
            rates = np.add.outer(rates, on * group.peak).ravel()
        return rates, switches

    def sample(self, duration: float, random: np.random.Generator) -> Array:
        """The times of the arrivals in a stretch of the long run."""
        start, times, changes = self.background, [np.zeros(1)], [np.zeros(1)]
        for group in self.groups:
            on, when, steps = group.steps(duration, random)
            start += on * group.peak
            times.append(when)
            changes.append(steps * group.peak)
        order = np.argsort(np.concatenate(times), kind="stable")
        corners = np.append(np.concatenate(times)[order], duration)
        rates = np.maximum(start + np.concatenate(changes)[order].cumsum(), 0)
        # On the clock of the integrated rate, the gaps are independent and Erlang.
        clock = np.append(0, (rates * np.diff(corners)).cumsum())
        count = int(clock[-1] + 6 * math.sqrt(clock[-1]) + 20)
        ticks = random.gamma(self.stages, 1 / self.stages, count).cumsum()
        arrivals: Array = np.interp(ticks[: ticks.searchsorted(clock[-1])], clock, corners)
        return arrivals
