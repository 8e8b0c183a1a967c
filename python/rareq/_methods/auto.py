"""Chooses a method by the network's structure and size, never by the clock."""

import dataclasses

from rareq import _methods
from rareq._core import Control
from rareq._engine.plan import Plan, Solution
from rareq._model.base import Flag, Model
from rareq._problem import Problem


class Parameters(Model):
    exact: Flag = True


def objection(problem: Problem, parameters: Parameters) -> str | None:
    return None


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan | Solution:
    order = ["exact"] * parameters.exact + ["reversal", "guided", "simplified_is", "monte_carlo"]
    names = _methods.applicable(problem)
    method = _methods.load(next(name for name in order if name in names))
    chosen = method.plan(problem, method.Parameters(), control)
    return dataclasses.replace(chosen, reason="the first method that applies")
