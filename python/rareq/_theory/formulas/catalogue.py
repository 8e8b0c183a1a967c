"""The formulas, in the order in which they are tried.

Each module has `SERVES` and `find(queues)`. A formula sees only questions that it names, and
checks each node that matters against the features that it names.
"""

from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._theory.formulas import backlog, birth_death, kelly, map_g1, means, mg1, periodic, waits
from rareq._theory.formulas.logs import Formula
from rareq._theory.formulas.queue import Queues

_MODULES = birth_death, kelly, means, mg1, backlog, waits, map_g1, periodic
_FLOWS = frozenset({F.FLOWS, F.BY_FLOW})
# Pools, pauses and blocking tie a node to others in ways that its own fields do not show. No
# formula may name them.
SERVES = _FLOWS.union(*(module.SERVES for module in _MODULES))


def find(problem: Problem) -> Formula | None:
    """The formula that answers a problem within `SERVES`, if there is one. Quick."""
    asked = {feature for feature, place in problem.features.items() if place[0] == "question"}
    queues = Queues(problem)
    found = (module.find(queues) for module in _MODULES if asked <= module.SERVES | _FLOWS)
    return next(filter(None, found), None)
