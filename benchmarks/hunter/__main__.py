"""Prints each trial as it ends, the job of each bad one, and then the table."""

import argparse
import json
import sys
from collections.abc import Iterable

from benchmarks import hunter
from benchmarks.calibration import Trial
from benchmarks.report import table

# The worst of the fresh trials, from which the climbs start.
_CLIMBERS = 5


def _shown(trials: Iterable[Trial]) -> list[Trial]:
    done = []
    for trial in trials:
        done.append(trial)
        print(trial, file=sys.stderr)
        if abs(trial.miss) > 4 or not trial.result.reliable:
            print(json.dumps(trial.job), file=sys.stderr)
    return done


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hunter", description=hunter.__doc__)
    parser.add_argument("--networks", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--first", type=int, default=0, help="the number of the first draw")
    parser.add_argument("--climbs", type=int, default=0, help="variants of the worst misses")
    parser.add_argument("--oracle", action="store_true", help="prefer the tests' solver as truth")
    parser.add_argument("--max-seconds", type=float, default=60)
    parser.add_argument("--threads", type=int)
    given = parser.parse_args()
    hunt = hunter.Hunter(given.seed, 0.03, given.max_seconds, given.threads, given.oracle)
    done = _shown(hunt.fresh(given.networks, given.first))
    reliable = (trial for trial in done if trial.result.reliable)
    for start in sorted(reliable, key=lambda trial: -abs(trial.miss))[:_CLIMBERS]:
        done += _shown(hunt.climb(start, given.climbs // _CLIMBERS))
    rows = hunter.summary(done)
    print(table(rows))
    return int(not all(row.is_met for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
