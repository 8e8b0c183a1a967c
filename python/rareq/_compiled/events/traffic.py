"""The kernel's `Source` of each flow: when its copies send."""

from collections.abc import Mapping

import numpy as np

from rareq._arrays import Array
from rareq._compiled.events.laws import Spec, law_spec
from rareq._compiled.events.net import net_spec
from rareq._compiled.network import Network
from rareq._core import events
from rareq._graphs import reachable
from rareq._model import laws
from rareq._model.arrivals import Map, Mmpp, OnOff, Periodic, Process, Renewal, Trace


def traffic_of(
    network: Network,
    phases: Mapping[str, list[int]] | None = None,
    traces: list[tuple[Array, Array]] | None = None,
) -> events.Traffic:
    """The network with its sources. `traces`, of gaps and sizes, replace those of the job."""
    net = events.Net(net_spec(network))
    return events.Traffic(net, source_specs(network, phases), traces or _trace_arrays(network))


def source_specs(network: Network, phases: Mapping[str, list[int]] | None = None) -> list[Spec]:
    """`phases` has, for some flows, how many copies begin in each phase."""
    specs, traces = [], 0
    for source in network.sources:
        process = process_spec(source.arrivals)
        if process["kind"] == "trace":
            process["index"], traces = traces, traces + 1
        start = (phases or {}).get(source.name) if source.name is not None else None
        specs.append({"process": process, "count": source.count, "start": start})
    return specs


def _trace_arrays(network: Network) -> list[tuple[Array, Array]]:
    """The gaps and the sizes, which may be none, of each trace."""
    processes = (source.arrivals for source in network.sources)
    traces = (process for process in processes if isinstance(process, Trace))
    return [(np.array(it.gaps, float), np.array(it.sizes or (), float)) for it in traces]


def process_spec(process: Process) -> Spec:
    match process:
        case Mmpp() if len(process.rates) == 1:
            return {"kind": "poisson", "rate": float(process.rates[0])}
        case Mmpp():
            return _markov(np.array(process.switch_rates, float), np.diag(process.rates))
        case Map():
            return _markov(np.array(process.d0, float), np.array(process.d1, float))
        case Renewal() if isinstance(process.gaps, laws.Phased):
            initial, generator = process.gaps.phases()
            restarts = np.outer(laws.exit_rates(generator), initial)
            return _markov(process.rate * generator, process.rate * restarts)
        case Renewal():
            return {"kind": "renewal", "rate": float(process.rate), "gaps": law_spec(process.gaps)}
        case Periodic():
            gaps = {"kind": "deterministic"}
            return {"kind": "renewal", "rate": 1 / process.period, "gaps": gaps}
        case OnOff():
            return {"kind": "on_off"} | {
                field: float(getattr(process, field)) for field in ("peak", "mean_on", "mean_off")
            }
    return {"kind": "trace"}


def _markov(d0: Array, d1: Array) -> Spec:
    silent = d0.clip(0)
    if len(silent) == 1:
        return {"kind": "poisson", "rate": float(d1[0, 0])}
    return {
        "kind": "markov",
        "silent": silent.tolist(),
        "arriving": d1.tolist(),
        "stationary": _stationary(silent + d1).tolist(),
    }


def _stationary(rates: Array) -> Array:
    """A phase-type law may have phases that it never enters; they get no weight."""
    successors = laws.positive_entries(rates)
    smallest = min((reachable(successors, [at]) for at in range(len(rates))), key=len)
    live = sorted(smallest)
    law = np.zeros(len(rates))
    law[live] = laws.stationary_law(rates[np.ix_(live, live)])
    return law
