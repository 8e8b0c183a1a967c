"""Prints each trial as it ends, the job of each bad one, and then the table."""

import argparse

from benchmarks import coverage, hunter
from benchmarks.report import table

# The worst of the fresh trials, from which the climbs start.
_CLIMBERS = 5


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
    done = coverage.shown(hunt.fresh(given.networks, given.first))
    for start in sorted(coverage.reliable(done), key=lambda trial: -abs(trial.miss))[:_CLIMBERS]:
        done += coverage.shown(hunt.climb(start, given.climbs // _CLIMBERS))
    rows = hunter.summary(done)
    print(table(rows))
    return int(not all(row.is_met for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
