"""`exact` by a linear solve of the chain, with bounds."""

from rareq._compiled.chain.compile import FEATURES
from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._core import Control, TooLarge
from rareq._estimation.plan import Solution
from rareq._methods.exact.fed_node import FedNode
from rareq._methods.exact.long_run import LongRun
from rareq._methods.exact.passage import Passage
from rareq._methods.exact.questions import question_of
from rareq._model.base import Model
from rareq._model.result import Notice
from rareq._theory import widening

# Each node with traffic at least doubles the states.
_MOST_NODES = 100
# A region may hold a cost for each, so that only to size it would take long.
_MOST_SERVERS = 1_000_000

SERVES = FEATURES | {
    *(F.ASKS_OVERFLOW, F.ASKS_OVERFLOW_WITHIN, F.ASKS_TAIL, F.ASKS_LOSS),
    *(F.ASKS_TIME_BETWEEN_OVERFLOWS, F.ASKS_MEAN_SOJOURN, F.ASKS_PAUSED, F.ASKS_TIME_TO_OVERFLOW),
    *(F.BY_FLOW, F.BY_CAUSE, F.STATIONARY_START, F.STEADY_START, F.START_PHASES),
}


def objection(problem: Problem, parameters: Model) -> str | None:
    why = _objection(problem)
    return None if why and (fed := FedNode.of(problem)) and not _objection(fed.alone) else why


def _objection(problem: Problem) -> str | None:
    try:
        question = _question(problem)
        region = widening.first(question.region, question.event_cost)
    except TooLarge as error:
        return str(error)
    return widening.excess(region, widening.MOST_WORK) or problem.chain_objection


def plan(problem: Problem, parameters: Model, control: Control) -> Solution:
    return _solve(problem, control, widening.MOST_WORK)


def attempt(problem: Problem, control: Control, budget: float) -> Solution | None:
    """The answer, if a solve fits `budget` multiply-adds."""
    try:
        return _solve(problem, control, min(budget, widening.MOST_WORK))
    except TooLarge:
        return None


def _question(problem: Problem) -> LongRun | Passage:
    """Refuses a network with very many nodes and servers before any work is spent on its region."""
    network = problem.structure
    servers = sum(node.servers for node in network.nodes)
    if network.size > _MOST_NODES and servers > _MOST_SERVERS:
        busy = network.fed.intersection(
            network.influencing(problem.question.targets or network.fed)
        )
        if any(len(busy.intersection(nodes)) > _MOST_NODES for nodes, _ in network.parts):
            raise TooLarge(f"the chain has more than 2^{_MOST_NODES} states that matter")
    return question_of(problem)


def _bounds(problem: Problem, control: Control, budget: float) -> widening.Bounds:
    try:
        return _question(problem).bounds(control, budget)
    except TooLarge:
        if fed := FedNode.of(problem):
            return fed.bounds(control, budget)
        raise


def _solve(problem: Problem, control: Control, budget: float) -> Solution:
    bounds = _bounds(problem, control, budget)
    notes = []
    if (width := bounds.high - bounds.low) > widening.TOLERANCE:
        message = (
            f"the bounds agree to {width:.1g} rather than {widening.TOLERANCE:g}, "
            "which is as close as a solve of this size gets"
        )
        notes.append(Notice(code="wide_bounds", message=message))
    details = {
        "states": bounds.solved["states"],
        "bounds": "proved" if bounds.proved else "estimated",
    }
    return Solution.of_log(
        bounds.value, bounds.low, bounds.high, method="exact", notes=notes, details=details
    )
