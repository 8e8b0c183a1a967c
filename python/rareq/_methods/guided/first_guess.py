"""The V that learning starts from."""

import math

import numpy as np

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._methods.guided.first_passage import FirstPassage
from rareq._methods.guided.layout import Layout
from rareq._methods.nominal import upstream

# Of the servers that a level keeps busy, about this share are busy on the way up to it.
_MEAN_BUSY = 0.7


def first_guess(
    problem: Problem, passage: FirstPassage, layout: Layout, extra_slope: float, is_wary: bool
) -> Array:
    """V as if the network had product form, with `extra_slope` added to the target's slope.

    A wary guess values a job that is on its way as highly as one at the target, up to half
    the level. The other values it at the rate at which its own queue can grow, without end.
    That one also counts on backpressure: it fills the queues whose rules slow a target, a way
    that learning seldom finds by itself.
    """
    brakes = [] if is_wary else upstream.brakes(problem, passage.targets)
    loads = problem.network.loads.copy()
    for at in passage.targets:
        # Many servers are a bottleneck only as far as the level keeps them busy.
        busy = min(problem.network.servers[at], math.ceil(passage.level * _MEAN_BUSY))
        if busy < problem.network.servers[at]:
            loads[at] = problem.network.throughputs[at] / problem.network.service_rates[at] / busy
    for rule in brakes:
        slowing = problem.network.service_rates[rule.node] / max(rule.service_rate, 1e-30)
        loads[rule.node] = max(loads[rule.node], problem.network.loads[rule.node] * slowing)
    load = loads[passage.targets].max()
    rate = max(-math.log(load), 0.02) if load else 1.0
    slopes = np.log1p(upstream.reach(problem, passage.targets) * math.expm1(min(rate, 30)))
    most = rate * passage.level / 2
    if not is_wary:
        slopes, most = np.minimum(slopes, -np.log(problem.network.loads.clip(1e-9, 0.98))), 2 * most
    profiles = {0: (rate + extra_slope) * (np.array(layout.axes[0].knots) - passage.level)}
    for at, axis in enumerate(layout.axes):
        if axis.queue is not None and axis.queue not in passage.targets:
            profiles[at] = np.minimum(slopes[axis.queue] * np.array(axis.knots), most)
            if thresholds := [rule.threshold for rule in brakes if rule.watch == axis.queue]:
                missing = np.maximum(max(thresholds) - np.array(axis.knots), 0)
                profiles[at] = np.log(loads[axis.queue].clip(1e-9, 0.98)) * missing
    # The nodes with no axis of their own are the widest ring less the others in it.
    size = problem.network.size
    members = [{at for at, _ in axis.form if at < size and axis.is_sum} for axis in layout.axes]
    ring = max(members, key=len)
    if outer := sorted(ring - members[0] - set(layout.queues)):
        for at, (axis, nodes) in enumerate(zip(layout.axes, members, strict=True)):
            is_inner = at == 0 or axis.queue in ring - members[0]
            if is_inner or nodes == ring:
                slope = slopes[outer].mean() * (-1 if is_inner else 1)
                profiles[at] = profiles.get(at, 0.0) + slope * np.array(axis.knots)
    cells = np.zeros(layout.cell_count)
    for a, b, table in layout.tables(cells):
        table += np.reshape(profiles.pop(a, 0.0), (-1, 1)) + profiles.pop(b, 0.0)
    return cells
