"""Runs the benchmarks, and prints the tables of `docs/benchmarks.md` or rewrites them there."""

import argparse
import importlib
import re
from pathlib import Path

from benchmarks.report import table

# Each is a module here whose `measure()` returns rows.
SECTIONS = (
    "answers",
    "wider",
    "ordinary",
    "kernel",
    "events",
    "servers",
    "packets",
    "delays",
    "delay_coverage",
    "threads",
    "simulators",
    "storm",
    "growth",
    "backbones",
    "sensitivity",
    "fit",
    "startup",
    "service",
    "sharing",
    "calibration",
    "packet_calibration",
    "network_calculus",
    "trust",
    "hunter",
)
_PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def _rewrite(section: str, text: str) -> None:
    old = re.compile(rf"(?<=<!-- {section} -->\n)(\|.*\n)*")
    _PAGE.write_text(old.sub(lambda _: text + "\n", _PAGE.read_text("utf-8"), 1), "utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--write", action="store_true", help=f"update {_PAGE.name}")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {min(unknown)!r}; accepted: {', '.join(SECTIONS)}")
    missed = False
    for section in options.sections or SECTIONS:
        rows = importlib.import_module(f"benchmarks.{section}").measure()
        print(f"## {section}\n\n{table(rows)}\n", flush=True)
        missed |= not all(row.is_met for row in rows)
        if options.write:
            _rewrite(section, table(rows))
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
