"""Finds where a guide keeps its walks off long upstream queues.

More jobs upstream hardly ever make overflow less likely. Yet V can come to fall along a feeder:
walks that shun its long queues never learn that they could linger there for many chances.
"""

import numpy as np

from rareq._compiled.problem import Problem
from rareq._core.guide import Guide
from rareq._methods.guided import upstream
from rareq._methods.guided.course import Course
from rareq._methods.guided.layout import Layout

_POINTS = 60
# A smaller fall of V is noise, and keeps no walk out.
_LEAST_FALL = 0.5


def hidden_share(problem: Problem, course: Course, layout: Layout, guide: Guide) -> float:
    """Roughly the share of overflows that begin behind the worst such wall, if a feeder's length
    k has the weight load^k, and V should have kept its highest value."""
    feeders = set(upstream.feeders(problem, course.targets)) - set(course.targets)
    shares = [0.0]
    for axis in layout.axes:
        if (
            axis.queue is None
            or axis.queue not in feeders
            or not 0 < problem.network.loads[axis.queue] < 1
        ):
            continue
        lengths = np.unique(np.linspace(0, axis.knots[-1], _POINTS).astype(np.int32))
        states = np.tile(course.origins[-1][0], (len(lengths), 1))
        states[:, axis.queue] = lengths = np.maximum(lengths, states[:, axis.queue])
        if phases := problem.declared.service_phases[axis.queue]:
            # The added jobs that find a server begin in the first phase.
            busy = np.minimum(lengths, problem.network.servers[axis.queue])
            states[:, phases[0]] += busy - busy[0]
        values = np.maximum(guide.promises(states.tolist()), -1e9)
        highest = np.maximum.accumulate(values)
        logs = highest + lengths * np.log(problem.network.loads[axis.queue])
        weights = np.exp(logs - logs.max())
        falls = np.minimum(values - highest + _LEAST_FALL, 0)
        shares.append(float(-np.expm1(falls) @ weights / weights.sum()))
    return max(shares)
