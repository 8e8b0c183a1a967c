"""Time to a rare delay by `windows`, on two threads."""

import rareq
from benchmarks import packet_cases as known
from benchmarks.packet_cases import Case, Document
from benchmarks.packets import simulated, timed_case
from benchmarks.report import Row


def quantile_of(case: Case) -> Document:
    question = {key: value for key, value in case.job["question"].items() if key != "exceeds"}
    return case.job | {"question": question | {"kind": "delay_quantile", "at_most": case.value}}


def _twelve_hops() -> Row:
    """Its truth is the convolution of twelve Pollaczek–Khinchine laws."""
    asked = quantile_of(Case(known.line([0.7] * 12, 0), 1e-9))
    exceeds = rareq.run(asked | {"method": "exact"}).estimate
    job = known.line([0.7] * 12, float(exceeds or 0))
    value = rareq.run(job | {"method": "exact"}).estimate
    return timed_case("twelve hops at 1e-9", Case(job, float(value or 0)), 120)


def _quantiles(cases: dict[str, Case]) -> Row:
    misses, seconds = {}, 0.0
    for name, case in cases.items():
        own, result = simulated(
            quantile_of(case), 30, stop={"relative_error": 0.1, "max_seconds": 30}
        )
        found = result.estimate if result.reliable else None
        misses[name] = 100 * abs((found or 0) / case.job["question"]["exceeds"] - 1)
        seconds += own
    worst = max(misses, key=lambda name: misses[name])
    work = f"The quantile of each of {len(cases)} cases at its true probability: the worst miss"
    return Row(work, misses[worst], "%", at_most=1, detail=f"{worst}; {seconds:.0f} s in all")


def measure() -> list[Row]:
    simulated(known.rack(400_000), 10)
    three = known.PATH_DELAYS["three hops"]
    return [
        *(timed_case(name, case, 0.5) for name, case in known.ONE_NODE_DELAYS.items()),
        *(timed_case(name, it, 5 if it is three else 30) for name, it in known.PATH_DELAYS.items()),
        _twelve_hops(),
        _quantiles(known.ONE_NODE_DELAYS | known.PATH_DELAYS),
    ]
