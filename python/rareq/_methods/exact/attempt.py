"""The exact answer, where it can be had within a budget."""

from rareq._compiled.features import unserved
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import Solution
from rareq._methods.exact import formulas


def attempt(problem: Problem, control: Control, budget: float) -> Solution | None:
    """By a closed form, or by a solve that fits `budget` multiply-adds."""
    may_have_formula = not unserved(problem.features, formulas.SERVES)
    if may_have_formula and (solution := formulas.attempt(problem, control, budget)):
        return solution
    from rareq._methods.exact import solver

    if unserved(problem.features, solver.SERVES):
        return None
    return solver.attempt(problem, control, budget)
