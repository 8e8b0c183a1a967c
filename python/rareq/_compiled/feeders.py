"""Replaces the Jackson networks that feed the rest by Poisson arrivals.

In steady state, the jobs that leave a Jackson network are independent Poisson streams (Burke's
theorem). So where nothing flows back into such a part, and nothing watches it, the rest behaves
as if those streams came from outside.
"""

from rareq._compiled.features import F, features_of
from rareq._compiled.network import Network
from rareq._compiled.problem import Problem
from rareq._compiled.pruning import causes, observed
from rareq._graphs import reachable
from rareq._model.job import Job


def in_steady_state(problem: Problem) -> Problem:
    """A long-run question without such feeders, unless their queues are to be shown or a formula
    serves the whole. Any other problem as it is."""
    if not problem.question.needs_steady_state or problem.job.explain or problem.is_product_form:
        return problem
    feeders = jackson_feeders(problem)
    return Problem(without(problem, feeders)) if feeders else problem


def jackson_feeders(problem: Problem) -> set[int]:
    """The greatest such part, of nodes that the question does not look at."""
    network, question = problem.network, problem.question
    if not any(network.routes) or question.start_phases:
        return set()
    unfit = observed(network, question)
    unfit |= {rule.watch for rule in network.rules}
    unfit |= {at for pool in network.pools for at in pool.nodes}
    unfit |= {at for flow in network.flows.values() for at in flow.path}
    unfit |= {at for at in range(network.size) if not _is_jackson(network, at)}
    effects: list[set[int]] = [set() for _ in network.nodes]
    for at, own in enumerate(causes(network)):
        for cause in own:
            effects[cause].add(at)
        # A node has one source of its own, so a stream can be added only to Poisson arrivals.
        if network.nodes[at].arrivals or network.nodes[at].batch:
            unfit |= network.predecessors[at]
    feeders = set(range(network.size)) - reachable(effects, unfit)
    is_feeding = any(network.throughputs[at] and network.successors[at] - feeders for at in feeders)
    return feeders if is_feeding else set()


def _is_jackson(network: Network, at: int) -> bool:
    features = features_of(network.nodes[at], ()).keys()
    return features <= {F.SERVERS, F.INFINITE_SERVERS} and bool(network.loads[at] < 1)


def without(problem: Problem, feeders: set[int]) -> Job:
    """The same question, with their steady streams in place of these feeders."""
    network, job = problem.network, problem.job
    streams = [0.0] * network.size
    for at in sorted(feeders):
        for to, share in network.routes[at]:
            streams[to] += share * float(network.throughputs[at]) / job.network.load_factor
    nodes = [
        node.model_copy(update={"arrival_rate": node.arrival_rate + stream}) if stream else node
        for at, (node, stream) in enumerate(zip(network.nodes, streams, strict=True))
        if at not in feeders
    ]
    return job.model_copy(update={"network": job.network.model_copy(update={"nodes": nodes})})
