"""Each formula and worst case beside the event-driven kernel, which reads the job on its own."""

import pytest

import rareq
from benchmarks.random_packets import Draws
from rareq._compiled.network import Network
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import Plan
from rareq._methods.plain import events
from rareq._theory.worst_case import WorstCase
from tests.events.jobs import on_events
from tests.formulas.jobs import flow, job, link, server
from tests.truth import assert_agrees

MIX = {"values": [0.25, 1, 3], "weights": [7, 4, 1]}
BURSTS = {"kind": "mmpp", "rates": [0, 1], "switch_rates": [[0, 0.1], [0.4, 0]]}
SMOOTH = {"kind": "renewal", "rate": 0.3, "gaps": {"kind": "erlang", "stages": 3}}
HEAVY, SPREAD = {"kind": "lognormal", "scv": 1.5}, {"kind": "hyperexponential", "scv": 3}
TWO_SIZES = [flow("f", "p", 0.4, MIX), flow("g", "p", 0.15, 2)]
RANKED = [
    flow("f", "p", 0.3, MIX),
    flow("g", "p", 0.1, 2, priority=1),
    flow("h", "p", 0.2, priority=2),
]
MODULATED = [flow("f", "p", arrivals=BURSTS, count=2), flow("g", "p", arrivals=SMOOTH)]
PERIODIC = [flow("f", "p", arrivals={"kind": "periodic", "period": 12}, count=9)]
FED = [server("a", 2, arrival_rate=0.3, routes={"a": 0.3, "p": 0.5}, delay=1)]
CASES = {
    "backlog of mixed sizes": job([link("p")], TWO_SIZES, "tail", at="p", backlog=4.25),
    "a flow's loss by count": job([link("p", capacity=3)], TWO_SIZES, "loss", of="g"),
    "mixed sizes in time": job([link("p", delay=2)], TWO_SIZES, "delay", of="f", exceeds=5),
    "delay in a buffer": job([link("p", buffer=4)], [flow("f", "p", 1.1)], "delay", exceeds=3.4),
    "middle priority": job([link("p", discipline="priority")], RANKED, "delay", of="g", exceeds=4),
    "all priorities": job([link("p", discipline="priority")], RANKED, "delay", at="p", exceeds=4),
    "lognormal priority": job(
        [server("p", discipline="priority", service=HEAVY)], RANKED, "delay", of="f", exceeds=4
    ),
    "phases behind Kelly": job(
        [*FED, server("p", service=SPREAD, capacity=4)],
        [flow("f", "a p", 0.4)],
        "loss",
        at="p",
        per="job",
    ),
    "phases in time": job(
        [*FED, server("p", service=SPREAD)], [flow("f", "p", 0.3)], "delay", at="p", exceeds=5
    ),
    "one of two modulated flows": job([link("p", buffer=3)], MODULATED, "loss", of="g"),
    "modulated backlog": job([link("p")], MODULATED, "tail", at="p", backlog=3.5),
    "periodic backlog": job([link("p")], PERIODIC, "tail", at="p", level=2),
    "routes that fork": job(
        [
            server("a", 2, arrival_rate=1, servers=2, routes={"p": 0.5}, delay=1),
            server("p", delay=1),
        ],
        [],
        "delay",
        exceeds=4,
    ),
    "a visit with feedback": job(
        [*FED, server("p")], [flow("f", "p a", 0.4)], "delay", at="a", exceeds=1
    ),
    "crossings with flight": job(
        [*FED, server("p", speeds=[1, 1.5])],
        [flow("f", "p a", 0.4)],
        "time_between_overflows",
        at="a p",
        level=3,
    ),
    "sojourn of the impatient": job(
        [server("p", arrival_rate=3, servers=2, abandon_rate=0.5, capacity=6, delay=2)],
        [],
        "mean_sojourn",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_formula_agrees_with_plain_simulation(name):
    solved = rareq.run(CASES[name] | {"method": "exact"}, threads=1)
    assert "closed_form" in solved.details
    assert_agrees(on_events(CASES[name], 0.01), solved.estimate)


def paced_network(draws):
    """Senders that a port may pause, and a link behind it; every packet has a worst case."""
    pause = {"watch": "port", "xoff": draws.whole(2, 9), "xon": 1, "delay": draws.whole(0, 3)}
    is_paused, nodes, flows = draws.one_of([True, False]), [], []
    for k in range(draws.whole(1, 3)):
        sender = link(f"u{k}", draws.one_of([0.5, 1, 3]), delay=draws.whole(0, 3))
        nodes.append(sender | {"pause": pause} if is_paused else sender)
        bursts = {"kind": "on_off", "peak": 1.5 if is_paused else 0.3, "mean_on": 9, "mean_off": 50}
        arrivals = draws.one_of([bursts, {"kind": "periodic", "period": 10}])
        size, priority = draws.one_of([1, 2, MIX]), draws.whole(0, 1)
        flows.append(
            flow(f"f{k}", f"u{k} port last", None, size, arrivals=arrivals, priority=priority)
        )
    port = link("port", discipline=draws.one_of(["fifo", "priority"]))
    return [*nodes, port, link("last", draws.one_of([1, 1.5]))], flows


def plain_hits(document):
    """Past the engine, which would answer 0 without a run."""
    problem = Problem(rareq.Job.model_validate(document))
    plan = events.plan(problem, events.Parameters(), Control())
    assert isinstance(plan, Plan)
    return events.sampler(problem, plan).chunk(1, 0, 4, Control())["hits"]


@pytest.mark.parametrize("number", range(12))
def test_no_packet_passes_its_worst_case(number):
    nodes, flows = paced_network(Draws(1, number))
    network = Network(rareq.Job.model_validate(job(nodes, flows, "stability")).network)
    worst, port, first = WorstCase(network), network.index["port"], network.sources[0]
    assert plain_hits(job(nodes, flows, "tail", at="port", backlog=0.2))
    assert not plain_hits(job(nodes, flows, "tail", at="port", backlog=worst.backlog(port) + 1e-6))
    longest = sum(worst.stay(at, first.priority) + nodes[at].get("delay", 0) for at in first.path)
    assert not plain_hits(job(nodes, flows, "delay", of="f0", exceeds=min(longest + 1e-6, 1e6)))
