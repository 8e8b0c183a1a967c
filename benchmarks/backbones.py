"""Every buffer of a real backbone, from its files to the last row of the report.

The topologies and demands are REPETITA's, in data/2016TopologyZooUCL_inverseCapacity of
https://github.com/svissicchio/Repetita. Name that folder in RAREQ_REPETITA. GEANT takes
minutes, so it runs only with RAREQ_GEANT=1.
"""

import math
import os
from pathlib import Path

import rareq
from benchmarks.report import Row, timed

_FOLDER = "RAREQ_REPETITA"
# As published, both are overloaded; these factors bring their hottest links to a load near 0.89.
# After each factor, the seconds allowed.
_BACKBONES = {"Abilene": (0.7, 60), "Geant2012": (0.42, 300)}
_PRECISION = 0.03
# Abilene's hottest link, at that load and without propagation delays, by a separate
# implementation of tilted windows: a backlog, its tail, and that value's relative error.
_HOTTEST = "edge_19", "80 kB", 5.546e-10, 0.035


def _network(folder: Path, name: str) -> rareq.Network:
    network = rareq.import_network(
        folder / f"{name}.graph", demands=folder / f"{name}.0000.demands"
    )
    network["load_factor"] = _BACKBONES[name][0]
    return network


def _half_width(size: rareq.Result | None) -> float:
    if not (size and size.estimate and size.interval and size.interval.high):
        return math.inf
    return max(size.interval.high / size.estimate - 1, 1 - (size.interval.low or 0) / size.estimate)


def _report(folder: Path, name: str) -> Row:
    allowed = _BACKBONES[name][1]
    job = {
        "question": {"kind": "report", "at_most": 1e-9},
        "stop": {"relative_error": 0.05, "max_seconds": allowed + 60},
        "seed": 1,
    }
    seconds, result = timed(lambda: rareq.run(job | {"network": _network(folder, name)}))
    rows = [row for row in result.nodes or () if row.load]
    widths = [_half_width(row.needed) for row in rows if row.needed and row.needed.reliable]
    widest = max(widths, default=math.inf)
    return Row(
        f"{name}: `report` at 1e-9 with IMIX, every size to ±{_PRECISION:.0%}",
        seconds,
        "s",
        at_most=allowed,
        detail=f"{len(widths)} of {len(rows)} sizes reliable, the widest ±{widest:.1%}",
        failed=not result.reliable or widest > _PRECISION,
    )


def _hottest(folder: Path) -> Row:
    link, backlog, truth, uncertainty = _HOTTEST
    question = {"kind": "tail", "nodes": [link], "backlog": backlog}
    stop = {"relative_error": 0.05, "max_seconds": 60}
    job = {"network": _network(folder, "Abilene"), "question": question, "stop": stop, "seed": 1}
    seconds, result = timed(lambda: rareq.run(job))
    estimate = result.estimate or 0.0
    error = math.hypot(truth * uncertainty, estimate * (result.relative_error or 0))
    return Row(
        f"Abilene: the tail of its hottest link at {backlog}, from an independent value",
        abs(estimate - truth) / error,
        "standard errors",
        at_most=3,
        detail=f"{estimate:.2e} against {truth:.2e}, in {seconds:.1f} s",
        failed=not result.reliable,
    )


def measure() -> list[Row]:
    if _FOLDER not in os.environ:
        print(f"backbones: skipped. {__doc__}")
        return []
    folder = Path(os.environ[_FOLDER])
    names = _BACKBONES if os.environ.get("RAREQ_GEANT") else ["Abilene"]
    return [_hottest(folder), *(_report(folder, name) for name in names)]
