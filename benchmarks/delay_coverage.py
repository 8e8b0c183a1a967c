"""How often the intervals of delays by `windows` cover the truth."""

from benchmarks import packet_cases as known
from benchmarks.delays import quantile_of
from benchmarks.packet_cases import Document
from benchmarks.packets import simulated
from benchmarks.report import Row

_SEEDS = 200
# The coverage runs stop early, where an interval is hardest to get right.
_COVERAGE_ERROR = 0.15


def _coverage(name: str, job: Document, value: float) -> Row:
    covered = reliable = 0
    for seed in range(_SEEDS):
        _, result = simulated(job, 60, seed=seed, stop={"relative_error": _COVERAGE_ERROR})
        bounds = result.interval
        reliable += result.reliable
        covered += bool(bounds and (bounds.low or 0) <= value <= (bounds.high or 0))
    detail = f"{reliable} reliable"
    return Row(
        f"Coverage over {_SEEDS} seeds: {name}", 100 * covered / _SEEDS, "%", 91, detail=detail
    )


def measure() -> list[Row]:
    one, three = known.ONE_NODE_DELAYS["first priority"], known.PATH_DELAYS["three hops"]
    return [
        _coverage("one node", one.job, one.value),
        _coverage("three hops", three.job, three.value),
        _coverage("a quantile", quantile_of(one), one.job["question"]["exceeds"]),
    ]
