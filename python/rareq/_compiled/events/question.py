"""The kernel's `Measure` and `Start`: what a question observes, and from where."""

from collections.abc import Sequence

from rareq._compiled.events.laws import Spec
from rareq._compiled.network import Network
from rareq._compiled.question import Question

NO_GRID: Spec = {"origin": 0.0, "step": 1.0, "count": 0}
# The flow of a job that follows the routes, and came from no source.
_ROUTED = 2**32 - 1


def measure_spec(network: Network, question: Question, grid: Spec = NO_GRID) -> Spec:
    """`grid` has further levels at which a tail or a delay is scored."""
    thresholds = {"delay": question.exceeds, "paused": 1.0}
    return {
        "quantity": _quantity(question),
        "nodes": question.targets,
        "flows": question.flows or list(range(len(network.sources))),
        "threshold": float(thresholds.get(question.kind, question.backlog or question.level)),
        "grid": grid,
    }


def _quantity(question: Question) -> Spec:
    scope = "node" if question.targets else "flow"
    match question.kind:
        case "tail":
            return {"kind": "tail", "by_size": question.backlog is not None}
        case "loss":
            return {
                "kind": f"{scope}_loss",
                "full": question.cause != "abandoned",
                "abandoned": question.cause != "full",
                "per_job": question.per == "job",
            }
        case "delay":
            return {"kind": f"{scope}_delay", "wait_only": question.wait_only}
        case "paused":
            return {"kind": "paused"}
        case "mean_sojourn":
            return {"kind": "sojourn"}
        case "time_between_overflows":
            return {"kind": "crossings"}
    return {"kind": "cycles", "of_network": question.until == "network_empty"}


def start_spec(network: Network, lengths: Sequence[int], down: Sequence[str] | None = None) -> Spec:
    """Each job of the start is of a kind that passes its node, in proportion to their rates."""
    kinds: dict[int, list[tuple[int, int, float]]] = {}
    for at in (at for at, jobs in enumerate(lengths) if jobs):
        routed = float(network.routed_throughputs[at])
        kinds[at] = [(_ROUTED, 0, routed)] if routed else []
    for flow, source in enumerate(network.sources):
        for hop, at in enumerate(source.path):
            if at in kinds and not source.is_routed:
                kinds[at].append((flow, hop, source.mean_rate))
    return {
        "placements": [{"node": at, "jobs": lengths[at], "kinds": kinds[at]} for at in kinds],
        "down": None if down is None else [network.index[name] for name in down],
    }
