"""What the elasticities of all rates cost, over the answer alone."""

from typing import Any

import rareq
from benchmarks import packet_cases
from benchmarks.report import Row, timed


def _cost(name: str, job: dict[str, Any]) -> Row:
    alone, _ = timed(lambda: rareq.run(job | {"seed": 1}, 2), repeats=2)
    seconds, result = timed(lambda: rareq.run(job | {"seed": 1, "sensitivity": True}, 2))
    found = result.sensitivities or []
    detail = f"{len(found)} rates; {seconds:.2f} s against {alone:.2f} s"
    return Row(name, seconds / alone, "×", at_most=3, detail=detail, failed=not result.target_met)


def measure() -> list[Row]:
    tandem = rareq.read_job("examples/slowdown.json").to_dict()
    tandem["question"]["level"] = 300
    simulated = {"method": "guided", "stop": {"relative_error": 0.003}}
    return [
        _cost("The slowdown example at level 300, solved", tandem | {"method": "exact"}),
        _cost("The same by `guided`, to 0.3%", tandem | simulated),
        _cost("A rack's port, to 3%", packet_cases.rack() | {"stop": {"relative_error": 0.03}}),
    ]
