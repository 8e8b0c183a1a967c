"""The exact solver beside Storm, which builds and solves the exported model.

Storm gets its fastest solver that gives six digits. It then runs again with its queues cut
as short as those digits allow. Both choices need the answer, and are not timed.
"""

import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import stormpy
from stormpy import developer, environments

import rareq
from benchmarks.jobs import HEAVY, LIGHT, Document, backpressure, line, overflow
from benchmarks.report import Row, apart, timed
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._formats.prism import model_text
from rareq._methods.exact.questions import sufficient_lengths

# Its direct and Krylov solvers are left out: they bound absolute errors, and miss tiny values.
_SOLVERS = (("POWER", 7), ("POWER", 8), ("POWER", 9), ("OPTIMISTIC_VALUE_ITERATION", 6))
_SHARES = (0.8, 0.64, 0.5, 0.4, 0.3, 0.22, 0.16)
_DIGITS = 1e-6
# Levels of the three-node line that take each about a minute.
_OUR_LEVEL, _THEIR_LEVEL = 850, 260


class _Solved(NamedTuple):
    seconds: float
    value: float
    states: int
    solver: tuple[str, int]


def _storm(text: str, solver: tuple[str, int]) -> _Solved:
    developer.set_log_level(developer.LogLevel.ERR)
    environment = environments.Environment()
    environment.solver().set_linear_equation_solver_type(environments.EquationSolverType.NATIVE)
    native = environment.solver().native()
    native.method = environments.NativeLinearEquationSolverMethod.__members__[solver[0]]
    native.precision = stormpy.Rational(f"1/{10 ** solver[1]}")

    def solve(path: Path) -> tuple[float, int]:
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
        properties = stormpy.parse_properties('P=? [ !"home" U "overflow" ]', program)
        model = stormpy.build_model(program, properties)
        found = stormpy.model_checking(
            model, properties[0], only_initial_states=True, environment=environment
        )
        return found.get_value(model.initial_states[0]), model.nr_states

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.prism")
        path.write_text(text, encoding="utf-8")
        seconds, (value, states) = timed(partial(solve, path))
    return _Solved(seconds, value, states, solver)


def _model(job: Document, share: float = 1.0) -> str:
    """With every queue but the last cut at this share of what rareq would give it."""
    problem = Problem(rareq.Job.model_validate(job))
    *feeders, last = sufficient_lengths(problem, Control())
    return model_text(problem, [*(round(share * length) for length in feeders), last])


def _best_of_storm(job: Document, truth: float, repeats: int) -> tuple[_Solved, _Solved]:
    """On the model as exported, and on the smallest that is still right."""

    def is_right(solved: _Solved) -> bool:
        return abs(solved.value / truth - 1) <= _DIGITS

    def fastest(text: str, first: _Solved) -> _Solved:
        return min([first, *(_storm(text, first.solver) for _ in range(repeats - 1))])

    text = _model(job)
    best = whole = fastest(text, min(filter(is_right, (_storm(text, each) for each in _SOLVERS))))
    for share in _SHARES:
        shorter = _model(job, share)
        if not is_right(solved := _storm(shorter, best.solver)):
            break
        text, best = shorter, solved
    return whole, fastest(text, best)


def _exact(job: Document) -> tuple[float, int]:
    result = rareq.run(job | {"method": "exact", "stop": {"max_seconds": 600}})
    assert result.details is not None
    return result.estimate or 0.0, result.details["states"]


def _race(work: str, job: Document, repeats: int) -> tuple[Row, _Solved]:
    seconds, (value, states) = timed(partial(_exact, job), 3 * repeats)
    whole, cut = _best_of_storm(job, value, repeats)
    detail = (
        f"{1e3 * seconds:,.0f} ms for {states:,} states against {1e3 * whole.seconds:,.0f} ms "
        f"for {whole.states:,}; {cut.seconds / seconds:.2g}× once Storm's are cut to {cut.states:,}"
    )
    return Row(work, whole.seconds / seconds, "×", 10, None, detail, cut.seconds < seconds), whole


def _largest(solver: tuple[str, int]) -> list[Row]:
    """Each one's count of states is scaled to a minute."""
    ours = apart(_exact, _three(_OUR_LEVEL))
    theirs = apart(_storm, _model(_three(_THEIR_LEVEL)), solver)
    states, storm = ours.answer[1], theirs.answer
    return [
        Row(
            "The largest three-node chain in a minute",
            (states / ours.seconds) / (storm.states / storm.seconds),
            "×",
            5,
            detail=f"{states:,} states in {ours.seconds:.0f} s "
            f"against {storm.states:,} in {storm.seconds:.0f} s",
        ),
        Row(
            "Peak memory for each of those states",
            ours.added_bytes / states,
            "bytes",
            at_most=100,
            detail=f"Storm: {theirs.added_bytes / storm.states:.0f} bytes",
        ),
    ]


def _three(level: int) -> Document:
    return overflow(line(0.1, 0.7, 0.4, 0.2), level)


def measure() -> list[Row]:
    races = [
        _race("Two nodes at level 100, light traffic", LIGHT.job, 7),
        _race("Two nodes at level 100, heavy traffic", HEAVY.job, 5),
        _race(
            "Three nodes at level 100, with backpressure", overflow(backpressure(3, 100), 100), 1
        ),
        _race("Three nodes at level 100, without", _three(100), 1),
    ]
    return [*(row for row, _ in races), *_largest(races[-1][1].solver)]
