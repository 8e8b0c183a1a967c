"""Refuses a long-run question about a network that has no single steady state."""

from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._errors import InvalidJob
from rareq._model.base import listing
from rareq._theory import drift


def require_steady_state(problem: Problem) -> None:
    """Raise `InvalidJob` if the network can deadlock or is unstable; never on a mere doubt."""
    network = problem.structure
    law = problem.question.start_law
    asked = f"a {law} start" if law else problem.question.kind
    if nodes := drift.deadlocked(network):
        detail = f"{asked} needs a steady state, but {deadlock_clause(problem, nodes)}"
        raise InvalidJob.at(("network", "nodes", nodes[0], "slowdown"), "deadlock", detail)
    if load := drift.overloaded(network, Control()):
        names = listing(problem.network.names[at] for at in load.nodes)
        least = "at least " * (len(load.nodes) > 1)
        detail = (
            f"{asked} needs a steady state, but the network is unstable: the load of {names} "
            f"is {least}{load.value:.4g}, and must be below 1; lower the arrival rates, serve "
            "faster or set a capacity"
        )
        raise InvalidJob.at(("network", "nodes", load.nodes[0]), "unstable", detail)


def deadlock_clause(problem: Problem, nodes: list[int]) -> str:
    names = listing(problem.network.names[at] for at in nodes)
    return (
        f"the network can deadlock: slowdown rules stop {names} for ever; "
        "give one of those rules a positive service_rate"
    )
