"""The importance function and stages of splitting and RESTART (Miretskiy 2009, §7.2).

The function is the decay rate γ(x). A stage with the factor R is as deep as makes the next one
R times harder to reach, ln R / level, so that on average one copy gets there.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Discriminator, Field, Tag

from rareq._arrays import Array
from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._core import Control, TooLarge
from rareq._core.split import Splitter
from rareq._estimation.plan import Plan, Sampler, pack, unpack
from rareq._methods.papers import two_nodes
from rareq._methods.papers.pieces import Pieces, rows_of, zone_of
from rareq._methods.papers.potential import Zone, kernel_potential, value_at
from rareq._model.base import Integer, Model
from rareq._model.result import Notice
from rareq._theory import jackson_decay, product_form
from rareq._theory.decay import known_rate

_Factor = Annotated[Integer, Field(ge=2, le=10_000)]

# The kernel keeps one state per stage.
_MOST_COORDINATES = 10_000_000
# A state within this much of a threshold, in ln p, is past it; rounding must not decide.
_SLACK = 1e-6
# The rare run that lasts to the level takes up to about level³ steps. Far longer ones are cut.
_MAX_STEPS = 200_000_000
_MAX_STEPS_PER_CUBE = 100

SERVES = frozenset(
    {F.ASKS_OVERFLOW, F.SERVERS, F.CAPACITY, F.SLOWDOWN, F.MMPP, F.PHASE_TYPE_SERVICE}
)


class Parameters(Model):
    # One for all stages, or one for each; the last then serves for any that remain.
    factor: (
        Annotated[
            Annotated[_Factor, Tag("<one>")]
            | Annotated[list[_Factor], Field(min_length=1, max_length=100_000), Tag("<each>")],
            Discriminator(lambda given: "<each>" if isinstance(given, list) else "<one>"),
        ]
        | None
    ) = None
    pieces: Pieces | None = None


def objection(problem: Problem, parameters: Parameters) -> str | None:
    if problem.question.kind != "overflow" or problem.question.stationary_start:
        return "it answers overflow from a given or empty start"
    if parameters.pieces:
        rows_of(parameters.pieces, problem)
    elif two_nodes.objection(problem) and (why := product_form.missing_assumption(problem)):
        return (
            "without pieces it needs a known decay rate, as a stable slowdown or Jackson network "
            f"has; for the latter {why}"
        )
    return None


def _rows(problem: Problem, parameters: Parameters) -> Array | None:
    """The affine pieces of twice the importance function; None for the tandem's curved one."""
    if parameters.pieces:
        return rows_of(parameters.pieces, problem)
    if not two_nodes.objection(problem):
        return None
    # Targets that no arrival reaches have no decay rate, and are not split for.
    pieces = jackson_decay.pieces(problem) or [(0.0, np.zeros(problem.network.size))]
    return np.array([[2 * offset, *(2 * gradient)] for offset, gradient in pieces])


def _zones(problem: Problem, plan: Plan) -> list[Zone]:
    if "rows" in plan.data:
        return [zone_of(unpack(plan.data["rows"]).reshape(-1, problem.network.size + 1))]
    nodes = two_nodes.TwoNodes(problem)
    return nodes.zones(lambda above: {"rate": nodes.decay_rate(above)})


def _factors(depth: float, factor: int | list[int], width: int) -> list[int]:
    """(7.3): the factors whose logarithms fit into `depth`, and a smaller one for the rest."""
    listed = factor if isinstance(factor, list) else [factor]
    repeats = int(max(depth - sum(map(math.log, listed)), 0.0) / math.log(listed[-1])) + 1
    if repeats * width > _MOST_COORDINATES:
        raise TooLarge(f"it would need {repeats} stages; raise the factor")
    factors = listed + listed[-1:] * repeats
    whole = int(np.searchsorted(np.cumsum(np.log(factors)), depth + _SLACK))
    rest = depth + _SLACK - float(np.log(factors[:whole]).sum())
    return [*factors[:whole], max(int(math.exp(rest)), 1)]


@dataclass(frozen=True)
class Splitting:
    """One of the two methods."""

    name: str
    default_factor: int

    def plan(self, problem: Problem, parameters: Parameters, control: Control) -> Plan:
        rows = _rows(problem, parameters)
        plan = Plan(
            method=self.name,
            parameters={"factor": self.default_factor} | parameters.model_dump(exclude_none=True),
            data={} if rows is None else {"rows": pack(rows)},
            decay_rate=known_rate(problem),
        )
        height = value_at(_zones(problem, plan), problem.question.start, problem.question.level) / 2
        factors = _factors(
            height * problem.question.level, plan.parameters["factor"], problem.chain.width
        )
        plan.details = {"stages": len(factors), "last_factor": factors[-1]}
        if parameters.pieces and plan.decay_rate and not 0.7 < height / plan.decay_rate < 1.1:
            message = (
                f"the pieces give {2 * height:.4g} at the start, but twice the decay rate is "
                f"{2 * plan.decay_rate:.4g}; below it the copies die out, above it they explode"
            )
            plan.notes.append(Notice(code="importance_off_scale", message=message))
        return plan

    def sampler(self, problem: Problem, plan: Plan) -> Sampler:
        zones, level = _zones(problem, plan), problem.question.level
        value = value_at(zones, problem.question.start, level)
        factors = _factors(value * level / 2, plan.parameters["factor"], problem.chain.width)
        depths = np.cumsum(np.log(factors[:-1])) - _SLACK
        stages = {
            "thresholds": (value - 2 * depths / level).tolist(),
            "factors": factors,
            "restart": self.name == "restart",
            "max_steps": min(_MAX_STEPS + _MAX_STEPS_PER_CUBE * level**3, 2**62),
        }
        potential = kernel_potential(zones, problem)
        return Splitter(
            problem.chain, problem.question.goal, list(problem.question.start), potential, stages
        )
