"""Networks whose answer lies in a rare or slow regime, each with its true value.

python -m benchmarks.trust runs them on three seeds for 60 s each, where the suite takes one
seed and 10 s.
"""

import math

import rareq
from benchmarks.jobs import SIMULATE
from benchmarks.report import Row, table
from tests import truth

_ERROR = 0.03
# For the rounding of a true value.
_SLACK = 1e-6


def is_right(result: rareq.Result, case: truth.Case) -> bool:
    """Within 4.5 standard errors, or inside its bounds."""
    if result.estimate is None or result.interval is None:
        return False
    if result.relative_error:
        miss = truth.standard_errors_off(result, case.value, case.uncertainty)
        return abs(miss) <= truth.STANDARD_ERRORS
    slack = 1 + _SLACK + truth.STANDARD_ERRORS * case.uncertainty
    low, high = result.interval.low or 0, result.interval.high or math.inf
    return low / slack <= case.value <= high * slack


def _rows(name: str, method: object, least: float, seeds: range, seconds: float) -> list[Row]:
    stop = {"relative_error": _ERROR, "max_seconds": seconds}
    wrong, doubted, cases = [], [], truth.cases("regimes")
    for case in cases:
        for seed in seeds:
            result = rareq.run(case.job | {"method": method, "stop": stop, "seed": seed})
            if not result.reliable:
                doubted.append(case.id)
            elif not is_right(result, case):
                wrong.append(case.id)
    count = len(cases) * len(seeds)
    return [
        Row(
            f"Reliable and wrong, of {count}, {name}",
            len(wrong),
            "",
            at_most=0,
            detail=", ".join(wrong),
        ),
        Row(
            f"Right and reliable, {name}",
            100 * (1 - (len(wrong) + len(doubted)) / count),
            "%",
            at_least=least,
            detail=f"unreliable: {', '.join(dict.fromkeys(doubted))}" * bool(doubted),
        ),
    ]


def measure(seeds: range = range(1, 2), seconds: float = 10) -> list[Row]:
    by_auto = _rows("by `auto`", "auto", 95, seeds, seconds)
    return by_auto + _rows("simulated", SIMULATE, 80, seeds, seconds)


if __name__ == "__main__":
    print(table(measure(range(1, 4), 60)))
