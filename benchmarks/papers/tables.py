"""The papers' numerical tables: each one's scheme and settings, and what it printed.

Most printed estimates are kept with the true values, in `tests/truth/papers.json`. The rest, and
the errors that were printed without an estimate, are here.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from tests.truth import Case, cases

Settings = dict[str, Any]
# An estimate, if one was printed, and its relative standard error.
Printed = tuple[float | None, float]

_Z = 1.96
_MILLION = {"runs": 1_000_000}
_TO_1_PERCENT = _MILLION | {"relative_error": 0.01}


@dataclass(frozen=True)
class Table:
    source: str
    # The scheme and its settings, in words.
    caption: str
    method: Callable[[Case], Settings]
    stop: Settings = field(default_factory=_MILLION.copy)
    # Case, less its level, to the figures at the levels 20, 50 and 100.
    more: dict[str, list[Printed]] = field(default_factory=dict)
    # The source of the table whose work this one is given, in place of a stop of its own.
    work_of: str | None = None

    def entries(self) -> Iterator[tuple[Case, Printed]]:
        more = {
            f"{stem}-B{level}": printed
            for stem, figures in self.more.items()
            for level, printed in zip((20, 50, 100), figures, strict=False)
        }
        for case in cases("papers"):
            for each in case.printed:
                if each["source"] == self.source:
                    yield case, (each["estimate"], each["half_width"] / _Z / each["estimate"])
            if case.id in more:
                yield case, more[case.id]


def _constant(name: str, **parameters: Any) -> Callable[[Case], Settings]:
    return lambda case: {"name": name, **parameters}


def _by_root(name: str, constant: float, **parameters: Any) -> Callable[[Case], Settings]:
    def method(case: Case) -> Settings:
        epsilon = constant / math.sqrt(case.job["question"]["level"])
        return {"name": name, "epsilon": epsilon, **parameters}

    return method


def _chapter_3(**parameters: Any) -> Callable[[Case], Settings]:
    return _constant("dynamic_is", epsilon=0.005, form="mixture", **parameters)


def _chapter_6(epsilon: float) -> Callable[[Case], Settings]:
    delta = -epsilon * math.log(epsilon) / 3
    return _constant("simplified_is", variant="two_phase", epsilon=epsilon, delta=delta)


def _errors(*thousandths: float) -> list[Printed]:
    return [(None, error / 1000) for error in thousandths]


def _at_1_percent(*estimates: float) -> list[Printed]:
    return [(estimate, 0.01) for estimate in estimates]


def _thesis(number: str) -> str:
    return f"Miretskiy, Table {number}"


_LIGHT = "tandem-0.1-0.55-0.35"
_SHIFTING, _HEAVY_SHIFTING = "slowdown-0.1-0.7-0.15-0.2", "slowdown-0.3-0.36-0.32-0.34"
_CHAPTER_3 = "`dynamic_is`, mixture, ε = 0.005"
_CHAPTER_6 = "`simplified_is`, `two_phase`, δ = −ε·ln(ε)/3"

TABLES = [
    *(Table(_thesis(f"2.{n}"), "`static_is`", _constant("static_is")) for n in range(1, 6)),
    Table(
        _thesis("3.1"),
        _CHAPTER_3,
        _chapter_3(),
        more={f"{_LIGHT}-s1": [(1.29e-2, 6.38e-4), (3.95e-5, 7.20e-4)]},
    ),
    Table(
        _thesis("3.2"),
        f"{_CHAPTER_3}, six domains",
        _chapter_3(domains=6),
        more={f"{_LIGHT}-s0.6": [(2.00e-5, 7.77e-4), (3.12e-12, 9.98e-4), (1.82e-23, 1.41e-3)]},
    ),
    Table(
        _thesis("3.3"),
        f"{_CHAPTER_3}, two domains",
        _chapter_3(domains=2),
        more={
            f"{_LIGHT}-s0.6": [(2.00e-5, 1.87e-3), (3.12e-12, 2.73e-3), (1.81e-23, 4.48e-3)],
            f"{_LIGHT}-s1": [(1.29e-2, 7.02e-3), (3.67e-5, 6.00e-2), (5.62e-9, 0.640)],
        },
    ),
    Table(_thesis("3.4"), _CHAPTER_3, _chapter_3()),
    Table(
        _thesis("5.1"),
        "`simplified_is`, `two_phase`, ε = 0.005",
        _constant("simplified_is", variant="two_phase", epsilon=0.005),
    ),
    Table(
        _thesis("5.2"),
        f"{_CHAPTER_3} (its other columns repeat Tables 2.1, 2.2, 3.1, 3.4 and 5.1)",
        _chapter_3(),
        more={"tandem-0.3-0.36-0.34-s0": _errors(2.61, 3.12)},
    ),
    *(
        Table(_thesis(number), f"{_CHAPTER_6}, ε = 0.001", _chapter_6(0.001), _TO_1_PERCENT)
        for number in ("6.1", "6.2")
    ),
    Table(
        "Miretskiy, Tables 6.1 and 6.2, upper halves",
        f"{_CHAPTER_6}, ε = 0.01",
        _chapter_6(0.01),
        _TO_1_PERCENT,
        more={
            f"{_SHIFTING}-s0": _at_1_percent(3.79e-7, 1.28e-16, 3.48e-32),
            f"{_SHIFTING}-s0.7": _at_1_percent(6.11e-3, 3.79e-6, 3.25e-11),
            f"{_HEAVY_SHIFTING}-s0": _at_1_percent(5.62e-2, 1.18e-3, 1.63e-6),
        },
    ),
    Table(
        _thesis("6.3"),
        "`simplified_is`, `split_value`, ε = 0.03/√level (its other columns repeat Table 2.4 and "
        "Dupuis, Leder and Wang's)",
        _by_root("simplified_is", 0.03, variant="split_value"),
        more={
            f"{_SHIFTING}-s0": _errors(3.54, 8.00, 17.01),
            f"{_HEAVY_SHIFTING}-s0": _errors(6, 11, 11),
        },
    ),
    Table(
        _thesis("6.4"),
        f"{_CHAPTER_6}, ε = 0.001 (the table gives none)",
        _chapter_6(0.001),
        _MILLION | {"relative_error": 0.05},
    ),
    Table(
        _thesis("6.5"),
        f"{_CHAPTER_6}, ε = 0.001 (the table gives none)",
        _chapter_6(0.001),
        _TO_1_PERCENT,
    ),
    *(
        Table(
            _thesis(f"7.{n}"),
            f"`splitting`, factor {factor}",
            _constant("splitting", factor=factor),
            work_of=_thesis(rival),
        )
        for n, (factor, rival) in enumerate(
            [(4, "5.1"), (4, "5.1"), (8, "5.1"), (10, "6.1"), (4, "6.2"), (4, "6.5"), (10, "6.4")],
            start=1,
        )
    ),
    *(
        Table(
            f"Dupuis, Leder and Wang, Table {n}",
            f"`subsolution_is`, mixture, ε = {constant}/√level",
            _by_root("subsolution_is", constant),
        )
        for n, constant in ((1, 0.03), (2, 0.004))
    ),
    *(
        Table(
            f"Juneja and Nicola, Table {n}", "`jackson_is`", _constant("jackson_is"), {"runs": runs}
        )
        for n, runs in enumerate((10**6, 10**5, 10**6, 10**5, 10**5, 10**6), start=1)
    ),
]
