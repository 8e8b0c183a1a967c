"""Gaps and service times, weighed by an exponential of their length. Plain, their mean is 1."""

import math

import numpy as np

from rareq._arrays import Array
from rareq._compiled.events.laws import Spec

# A service time is tilted no nearer to its pole than this share.
_NEAREST = 1e-9


def _atoms(law: Spec) -> tuple[Array, Array]:
    """Values and their probabilities. For a density, those of the trapezoidal rule, which for
    such analytic functions has an error far below that of a double."""
    match law["kind"]:
        case "lognormal":
            normal = np.arange(-14, 14, 0.04)
            values = np.exp(law["sigma"] * (normal - law["sigma"] / 2))
            weights = np.exp(-(normal**2) / 2)
        case "weibull":
            logs = np.arange(-40, 4, 0.02)
            values = law["scale"] * np.exp(logs / law["shape"])
            weights = np.exp(logs - np.exp(logs))
        case "empirical":
            values, weights = map(np.array, law["table"])
        case _:
            values = weights = np.ones(1)
    return values, weights / weights.sum()


def log_laplace(law: Spec, etas: Array) -> Array:
    """ln E exp(−η · time), for a law that is not of phase type."""
    if law["kind"] in ("exponential", "gamma"):
        shape = law.get("shape", 1.0)
        return np.asarray(-shape * np.log1p(etas / shape))
    values, weights = _atoms(law)
    tops = np.maximum(-etas * values[0], -etas * values[-1])
    means = np.exp(-np.outer(etas, values) - tops[:, None]) @ weights
    return np.where(etas == 0, 0.0, tops + np.log(means))


class Service:
    """Service times weighed by exp(η · time), for a law with exponential moments."""

    width = 2

    def __init__(self, law: Spec) -> None:
        self.law = law
        self.is_fixed = law["kind"] == "deterministic"
        self.pole = math.inf
        if law["kind"] in ("exponential", "gamma"):
            self.pole = law.get("shape", 1.0)
        elif law["kind"] == "phase_type":
            rates = np.array(law["rates"])
            self._generator = rates[:, :-1] - np.diag(rates.sum(axis=1))
            self._exits = rates[:, -1]
            self.pole = -float(np.linalg.eigvals(self._generator).real.max())

    def etas(self, strengths: Array) -> Array:
        """Tilts that follow `strengths` while these are small, and stay below the pole."""
        if self.pole == math.inf:
            return strengths
        return np.asarray(self.pole * -np.expm1(-strengths / self.pole) * (1 - _NEAREST))

    def log_mean(self, etas: Array) -> Array:
        """ln E exp(η · time)."""
        if self.law["kind"] != "phase_type":
            return log_laplace(self.law, -etas)
        return np.asarray(np.log(np.maximum(self._to_go(etas) @ self.law["initial"], 1e-300)))

    def _to_go(self, etas: Array) -> Array:
        """By η and phase, the mean weight of what is left of a service."""
        shifted = -self._generator - etas[:, None, None] * np.eye(len(self._exits))
        exits = np.broadcast_to(self._exits[:, None], (*shifted.shape[:2], 1))
        return np.abs(np.linalg.solve(shifted, exits)[:, :, 0])

    def rows(self, per_job: Array, etas: Array, widths: Array) -> Array:
        """The kernel's tilt for each slot; the last entry scales a draw from `tilted`."""
        is_gamma = self.law["kind"] in ("exponential", "gamma")
        scales = 1 / (1 - etas / self.pole) if is_gamma else np.ones(len(etas))
        return np.column_stack([np.where(etas == 0, 0.0, -self.log_mean(etas)), etas, scales])

    def steady_row(self, per_job: float, eta: float, length: float) -> Array:
        return np.asarray(self.rows(np.zeros(1), np.array([eta]), np.ones(1))[0])

    def limited(self, eta: float, longest: float) -> float:
        """The weaker of a tilt and the one with this mean. A time is weighed whole when it is
        drawn, so one that far outlasts the window would lose its weight."""
        return min(eta, float(self._eta_for(np.array([longest]))[0]))

    def _eta_for(self, means: Array) -> Array:
        strengths = np.geomspace(1e-3, 15, 120) * min(self.pole, 1)
        grid = np.concatenate([-np.geomspace(20, 1e-3, 80), self.etas(strengths)])
        slopes = np.maximum.accumulate(np.diff(self.log_mean(grid)) / np.diff(grid))
        return np.interp(means, slopes, (grid[1:] + grid[:-1]) / 2)

    def fitted(self, features: Array, widths: Array, amount: float, by_size: bool) -> Array:
        """The kernel's tilts under which the mean service time would be the one seen."""
        seen = (features[:, 1] + 0.1) / (features[:, 0] + 0.1)
        return self.rows(widths, self._eta_for(seen), widths)

    def log_ratios(self, rows: Array, features: Array, widths: Array, amount: float) -> Array:
        return np.asarray((rows[:, :2] * features[:, :2]).sum(axis=1))

    def tilted(self, eta: float) -> Spec:
        if self.law["kind"] == "empirical":
            values, weights = _atoms(self.law)
            odds = weights * np.exp(eta * values - max(eta * values[0], eta * values[-1]))
            return self.law | {"table": (values.tolist(), (odds / odds.sum()).tolist())}
        if self.law["kind"] != "phase_type":
            return self.law
        # Doob's transform of the phases, by the weight that is still to come.
        h = self._to_go(np.array([eta]))[0]
        initial = self.law["initial"] * h
        rates = np.array(self.law["rates"]) * np.append(h, 1.0) / h[:, None]
        return self.law | {"initial": (initial / initial.sum()).tolist(), "rates": rates.tolist()}
