"""The kernel's sums over runs, merged across chunks, and the statistics that they give."""

import math
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

_LARGEST_KEPT = 64
# The tail index reads at most this share of the hits, and needs this many values.
_TAIL_SHARE = 0.02
_TAIL_VALUES = 16
# The powers of y and of D in each mixed sum.
_MIXED = ((2, 1), (1, 2), (0, 3), (3, 1), (2, 2), (1, 3), (0, 4))


@dataclass(frozen=True)
class Sums:
    """Sums over runs of a further score S of any sign: Σs and Σs² for s = S / exp(log_scale)."""

    log_scale: float = 0.0
    first: float = 0.0
    second: float = 0.0

    def __add__(self, other: "Sums") -> "Sums":
        parts = [part for part in (self, other) if part.second]
        scale = max((part.log_scale for part in parts), default=0.0)
        factors = [(part, math.exp(part.log_scale - scale)) for part in parts]
        first = sum(part.first * factor for part, factor in factors)
        return Sums(scale, first, sum(part.second * factor**2 for part, factor in factors))


@dataclass(frozen=True)
class Tally:
    """Sums over runs of y = Y / exp(log_scale) and D; the twin of the kernel's `Tally`."""

    runs: int = 0
    hits: int = 0
    cut: int = 0
    transitions: int = 0
    log_scale: float = 0.0
    # Σy, Σy², Σy³, Σy⁴
    powers: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    # ΣD, ΣD², ΣyD
    denominator: tuple[float, ...] = (0.0, 0.0, 0.0)
    # The further sums that the third and fourth moments of y − R·D need.
    mixed: tuple[float, ...] = (0.0,) * len(_MIXED)
    # ln Y of the largest runs, descending
    largest: list[float] = field(default_factory=list)
    # Further scores of the same runs, such as those at other levels, in named series.
    side: dict[str, list[Sums]] = field(default_factory=dict)

    @classmethod
    def of(cls, chunk: dict[str, Any]) -> "Tally":
        """From what a sampler's `chunk` returns."""
        side = chunk.get("side", {}).items()
        fields = dict(chunk)
        fields["side"] = {name: [Sums(**each) for each in sums] for name, sums in side}
        return cls(**fields)

    def __add__(self, other: "Tally") -> "Tally":
        scale = max((part.log_scale for part in (self, other) if part.hits), default=0.0)
        a, b = (math.exp(part.log_scale - scale) if part.hits else 0.0 for part in (self, other))
        mine, theirs = self.denominator, other.denominator
        return Tally(
            runs=self.runs + other.runs,
            hits=self.hits + other.hits,
            cut=self.cut + other.cut,
            transitions=self.transitions + other.transitions,
            log_scale=scale,
            powers=tuple(
                self.powers[k] * a ** (k + 1) + other.powers[k] * b ** (k + 1) for k in range(4)
            ),
            denominator=(mine[0] + theirs[0], mine[1] + theirs[1], mine[2] * a + theirs[2] * b),
            mixed=tuple(
                own * a**power + added * b**power
                for own, added, (power, _) in zip(self.mixed, other.mixed, _MIXED, strict=True)
            ),
            largest=sorted(self.largest + other.largest, reverse=True)[:_LARGEST_KEPT],
            side={
                name: _added(self.side.get(name, []), other.side.get(name, []))
                for name in self.side | other.side
            },
        )

    # The statistics below need a hit.

    @property
    def is_ratio(self) -> bool:
        return self.denominator[0] > 0

    @property
    def log_mean(self) -> float:
        """ln of E[Y], or of E[Y] / E[D] for a ratio."""
        return self.log_scale + math.log(self.powers[0] / (self.denominator[0] or self.runs))

    @property
    def relative_variance(self) -> float:
        """One run's variance over the squared mean; by the delta method for a ratio."""
        runs, total = self.runs, self.powers[0]
        square = self.powers[1] / total**2
        if self.is_ratio:
            base, base_square, product = self.denominator
            spread = square - 2 * product / (total * base) + base_square / base**2
        else:
            spread = square - 1 / runs
        return max(spread, 0.0) * runs * runs / max(runs - 1, 1)

    @property
    def effective_sample_size(self) -> float:
        return self.powers[0] ** 2 / self.powers[1]

    @property
    def largest_share(self) -> float:
        return math.exp(self.largest[0] - self.log_scale) / self.powers[0]

    @property
    def skewness_of_mean(self) -> float:
        second, third, _ = self._central_sums()
        return third / second**1.5 if second else 0.0

    @property
    def variance_of_variance(self) -> float:
        """The squared relative error of the variance estimate; near 1 when one run rules it."""
        second, _, fourth = self._central_sums()
        return min(max(fourth / second**2 - 1 / self.runs, 0.0), 1.0) if second else 0.0

    @property
    def tail_index(self) -> float | None:
        """Hill's estimate of k in P(Y > y) ~ y^(−1/k). The variance is infinite from k = 1/2."""
        count = min(int(self.hits * _TAIL_SHARE), len(self.largest) - 1)
        if count < _TAIL_VALUES:
            return None
        return max(math.fsum(self.largest[:count]) / count - self.largest[count], 0.0)

    def _central_sums(self) -> tuple[float, float, float]:
        """Of the squares, cubes and fourth powers of y − R·D, which is what a ratio's error is
        made of. Without a denominator D is 1, and R the mean."""
        s1, s2, s3, s4 = self.powers
        if self.is_ratio and any(self.mixed):
            d1, d2, yd = self.denominator
            y2d, yd2, d3, y3d, y2d2, yd3, d4 = self.mixed
        else:
            d1 = d2 = d3 = d4 = self.runs
            yd, yd2, yd3, y2d, y2d2, y3d = s1, s1, s1, s2, s2, s3
        r = s1 / d1
        second = s2 - 2 * r * yd + r**2 * d2
        # Values this close to constant leave only rounding in the higher sums.
        if second < 1e-5 * s2:
            return 0.0, 0.0, 0.0
        third = s3 - 3 * r * y2d + 3 * r**2 * yd2 - r**3 * d3
        fourth = s4 - 4 * r * y3d + 6 * r**2 * y2d2 - 4 * r**3 * yd3 + r**4 * d4
        return second, third, fourth


def _added(mine: list[Sums], theirs: list[Sums]) -> list[Sums]:
    return [a + b for a, b in zip_longest(mine, theirs, fillvalue=Sums())]
