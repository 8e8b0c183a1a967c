"""The typical way to the event, from the weighed hits of a pilot."""

from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._methods.windows.mixture import Mixture
from rareq._methods.windows.times import Service
from rareq._methods.windows.tuning import Survey

# The surge is the stretch before the event that holds this much of the extra traffic.
_HELD = 0.95
_MOST_FLOWS = 20
# Flows with less than this part of the extra traffic are not named.
_LEAST_SHARE = 0.005


def explanation(mixture: Mixture, seen: Survey) -> dict[str, Any] | None:
    """The fields of an `Explanation`."""
    if not len(seen.weights):
        return None
    weights = seen.weights / seen.weights.sum()
    fields = _surge(mixture, np.tensordot(weights, seen.features, 1))
    if mixture.observable.question.kind == "delay":
        fields["hops"] = _hops(mixture, weights, seen.waits)
    return fields


def _surge(mixture: Mixture, means: Array) -> dict[str, Any]:
    scene, widths = mixture.scene, means[:, 0]
    # Only what reaches the queues that are asked about is to blame, or what holds these up.
    tilted = {key for it in mixture.schedules for key in it.tilts}
    tilted |= set(mixture.switches.cues if mixture.switches else ())
    classes = [it for it in mixture.classes if it.key in tilted and not isinstance(it.law, Service)]
    # A job without a size has the size 1.
    usual = {
        index: scene.sources[index].mean_rate * scene.laws[index].sizes.mean
        for it in classes
        for index in it.members
    }
    extras = []
    for it in classes:
        shares = {index: own / scene.amounts[index] for index, own in it.members.items()}
        rate = sum(usual[index] * share for index, share in shares.items())
        extras.append(means[:, it.offset + 1] - rate * widths)
    if not extras or (total := np.sum(extras, axis=0)).max() <= 0:
        return {}
    last = int(total.cumsum().argmax())
    backwards = total[last::-1].cumsum()
    first = last - int(np.argmax(backwards >= _HELD * backwards.max()))
    # Surges differ in length, so their mean fades in. This is the length of an even one.
    surge, spans = total[first : last + 1], widths[first : last + 1]
    duration = float(surge.sum() ** 2 / (surge**2 / np.maximum(spans, 1e-300)).sum())
    amounts = np.array([extra[first : last + 1].sum() for extra in extras])
    culprits = []
    for it, amount in zip(classes, amounts.tolist(), strict=True):
        for index, own in it.members.items():
            source, extra = scene.sources[index], amount * own / it.amount
            culprit = {
                "name": source.name or scene.network.names[source.path[0]],
                "share": extra / float(amounts.clip(0).sum()),
                "rate": usual[index] + extra / duration,
                "usual_rate": usual[index],
            }
            if amount >= _LEAST_SHARE * amounts.max():
                culprits.append((-extra, index, culprit))
    return {"duration": duration, "flows": [it for *_, it in sorted(culprits)[:_MOST_FLOWS]]}


def _hops(mixture: Mixture, weights: Array, waits: Array) -> list[dict[str, Any]]:
    observable, names = mixture.observable, mixture.scene.network.names
    if observable.node is not None:
        first = mixture.stratum.flows[0]
        least = observable.least_time(first, mixture.scene.laws[first].sizes.mean)
        wait = max(observable.question.exceeds - least, 0.0)
        return [{"name": names[observable.node], "wait": wait, "share": 1.0}]
    hops = observable.hops(mixture.stratum.flows[0])
    if len(waits) != len(weights) * len(hops):
        return []
    means = (weights @ waits.reshape(len(weights), len(hops))).tolist()
    return [
        {"name": names[at], "wait": wait, "share": wait / (sum(means) or 1)}
        for at, wait in zip(hops, means, strict=True)
    ]
