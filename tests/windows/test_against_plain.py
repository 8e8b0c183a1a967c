"""Features with no formula, at levels that plain simulation reaches."""

import pytest

from tests.events.jobs import flow, job, link, on_events
from tests.methods.jobs import assert_right, simulate

SIZES = {"values": [0.2, 1, 3], "weights": [5, 3, 1]}
BURSTS = {"kind": "on_off", "peak": 0.5, "mean_on": 8, "mean_off": 32}
MMPP = {"kind": "mmpp", "rates": [0.0005, 0.01], "switch_rates": [[0, 0.001], [0.004, 0]]}
PAUSE = {"watch": "p", "xoff": 9, "xon": 5, "delay": 2}
CROSS = [flow(f"x{name}", name, rate=0.5, size=SIZES) for name in "ab"]


def late(arrivals, **fields):
    """A light flow over two links, which each run follows from one of its packets."""
    light = flow(path="ab", size=SIZES, arrivals=arrivals, **fields)
    return job(
        [link("a", delay=3), link("b")], [light, *CROSS], kind="delay", flows=["f"], exceeds=14
    )


CASES = {
    "round robin": job(
        [link(discipline="drr", quanta=[3, 6])],
        [flow(rate=0.3, size=SIZES), flow("g", count=4, size=1, arrivals=BURSTS, priority=1)],
        kind="delay",
        flows=["f"],
        exceeds=36,
    ),
    "gamma and lognormal gaps": job(
        [link(buffer=10)],
        [
            flow(kind, size=SIZES, arrivals={"kind": "renewal", "rate": 0.3, "gaps": gaps})
            for kind, gaps in [
                ("g", {"kind": "gamma", "scv": 2}),
                ("l", {"kind": "lognormal", "scv": 0.5}),
            ]
        ],
        kind="loss",
        nodes=["p"],
    ),
    "the share of time paused": job(
        [link("a", bandwidth=2, pause=PAUSE), link()],
        [flow(path="ap", rate=0.5, size=SIZES)],
        kind="paused",
        nodes=["a"],
    ),
    "the backlog of a paused sender": job(
        [link("a", bandwidth=2, pause=PAUSE), link()],
        [flow(path="ap", rate=0.3, size=1), flow("x", rate=0.3, size=SIZES)],
        kind="tail",
        nodes=["a"],
        backlog=3,
    ),
    "loss behind a link that loses a tenth": job(
        [link("a", buffer=3), link(buffer=10)],
        [
            flow(path="ap", rate=0.4, size=1),
            flow("x", "a", rate=0.4, size=1),
            flow("y", rate=0.3, size=SIZES),
        ],
        kind="loss",
        nodes=["p"],
    ),
    "the loss of a flow anywhere": job(
        [link("a", buffer=13), link("b", buffer=12)],
        [flow(path="ab", rate=0.05, size=1), *CROSS],
        kind="loss",
        flows=["f"],
    ),
    "a feeder that stores and releases": job(
        [link("a", bandwidth=10, discipline="priority"), link()],
        [
            flow(path="ap", rate=0.3, size=1, priority=1),
            flow("x", "a", size=4, arrivals=BURSTS | {"peak": 12, "mean_on": 10, "mean_off": 400}),
        ],
        kind="tail",
        nodes=["p"],
        backlog=10,
    ),
    "periodic among Poisson": job(
        [link()],
        [
            flow(count=30, size=1, arrivals={"kind": "periodic", "period": 60}),
            flow("x", rate=0.2, size=1),
        ],
        kind="tail",
        nodes=["p"],
        backlog=8,
    ),
    "a light periodic flow": late({"kind": "periodic", "period": 150}, count=2),
    "a light on/off flow": late(BURSTS | {"peak": 0.02, "mean_on": 300, "mean_off": 300}),
    "a light modulated flow": late(MMPP, count=3),
    "all flows of a network": job(
        [link("a"), link("b")],
        [flow(path="ab", rate=0.1, size=1), *CROSS],
        kind="delay",
        exceeds=15,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_plain_simulation(name):
    plain = on_events(CASES[name], 0.08)
    assert plain.reliable
    assert plain.estimate < 0.02
    assert_right(simulate(CASES[name], "windows", 0.08), plain.estimate, plain.relative_error)
