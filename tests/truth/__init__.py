"""Jobs with their true values, and the one way that tests compare against truth.

`papers` has the settings of the five papers' tables, with what they printed; `beyond` and
`general` have networks past the papers; `decay` has decay rates; `regimes` has
networks whose answer lies in a rare or slow regime.
"""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

# A correct estimator misses by more about once in 150,000 comparisons.
STANDARD_ERRORS = 4.5


@dataclass(frozen=True)
class Case:
    id: str
    job: dict[str, Any]
    value: float
    how: str
    # The relative standard error of `value`.
    uncertainty: float = 0.0
    printed: list[dict[str, Any]] = field(default_factory=list)

    def __str__(self) -> str:
        return self.id


def load(name: str) -> Any:
    return json.loads((Path(__file__).parent / f"{name}.json").read_text())


def cases(*names: str) -> list[Case]:
    """The cases of these files; parametrize with `ids=str`."""
    return [Case(**entry) for name in names for entry in load(name)]


def case(case_id: str) -> Case:
    return next(
        each for each in cases("papers", "beyond", "general", "decay") if each.id == case_id
    )


def standard_errors_off(result: Any, value: float, uncertainty: float = 0.0) -> float:
    """The signed miss of a simulated result, in standard errors of result and truth together."""
    spread = math.hypot(result.relative_error * result.estimate, uncertainty * value)
    return float((result.estimate - value) / spread)


def assert_agrees(result: Any, value: float, uncertainty: float = 0.0) -> None:
    miss = standard_errors_off(result, value, uncertainty)
    assert abs(miss) <= STANDARD_ERRORS, f"{result.estimate} is {miss:.1f} errors from {value}"
