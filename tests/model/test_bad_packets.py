"""Mistakes in links, flows, pools and laws are refused with their field and cause."""

import copy

import pytest

import rareq

GOOD = {
    "network": {
        "nodes": [
            {"name": "nic", "bandwidth": "25 Gb/s"},
            {"name": "port", "bandwidth": "10 Gb/s", "buffer": "100 kB"},
            {"name": "cpu", "service_rate": "9/s", "arrival_rate": "1/s", "capacity": 5},
        ],
        "flows": [{"name": "f", "path": ["nic", "port"], "size": "1500 B", "rate": "1 Gb/s"}],
    },
    "question": {"kind": "loss", "nodes": ["port"]},
}
NIC, PORT, CPU = (f"/network/nodes/{at}" for at in range(3))
FLOW = "/network/flows/0"
POOL = {"name": "a", "nodes": ["port"], "buffer": "1 MB"}
NO_MAP = {"kind": "map", "d0": [["-1/s"]], "d1": [["2/s"]]}


def refusal(changes):
    job = copy.deepcopy(GOOD)
    for pointer, value in changes.items():
        *steps, field = (int(s) if s.isdigit() else s for s in pointer.split("/")[1:])
        container = job
        for step in steps:
            container = container[step]
        if value is None:
            del container[field]
        else:
            container[field] = value
    with pytest.raises(rareq.InvalidJob) as error:
        rareq.run(job)
    return error.value.errors[0]


@pytest.mark.parametrize(
    ("changes", "pointer", "cause"),
    [
        (
            {f"{FLOW}/size": None, f"{FLOW}/rate": None, f"{FLOW}/arrival_rate": "5/s"},
            f"{FLOW}/size",
            'crosses the link "nic", so it needs a size',
        ),
        ({f"{FLOW}/path/1": "prot"}, f"{FLOW}/path/1", 'did you mean "port"'),
        (
            {f"{NIC}/pause": {"watch": "port", "xoff": "8 kB", "xon": "9 kB"}},
            f"{NIC}/pause/xon",
            'must not be above xoff, "8 kB"',
        ),
        ({f"{PORT}/buffer": "1 kB"}, f"{FLOW}/size", 'larger than the buffer of "port"'),
        (
            {"/network/pools": [POOL, POOL | {"name": "b"}]},
            "/network/pools/1/nodes/0",
            'already in the pool "a"',
        ),
        ({f"{PORT}/buffer": 100_000}, f"{PORT}/buffer", f"{NIC}/bandwidth has one"),
        ({f"{PORT}/buffer": "2 ms"}, f"{PORT}/buffer", "is a time, but this must be a size"),
        ({f"{CPU}/routes": {"port": 1}}, f"{CPU}/routes/port", "cannot enter the link"),
        ({f"{CPU}/buffer": "1 kB"}, f"{CPU}/buffer", "belongs to a link"),
        (
            {f"{CPU}/arrival_rate": None, f"{CPU}/arrivals": NO_MAP},
            f"{CPU}/arrivals/d0/0",
            "must add up to 0",
        ),
        ({f"{CPU}/batch": {"values": [0]}}, f"{CPU}/batch/values/0", "greater than or equal to 1"),
        ({f"{CPU}/speeds": [1, 2], f"{CPU}/servers": 2}, f"{CPU}/speeds", "in place of servers"),
        ({f"{PORT}/discipline": "drr"}, f"{PORT}/quanta", "a size for each priority"),
        ({f"{FLOW}/count": 10**7}, f"{FLOW}/count", "less than or equal to 1000000"),
        ({f"{FLOW}/rate": "30 Gb/s"}, NIC, '"nic"'),
        (
            {"/question": {"kind": "delay", "flows": ["g"], "exceeds": "1 ms"}},
            "/question/flows/0",
            'no flow is named "g"',
        ),
    ],
)
def test_the_field_and_the_cause_are_named(changes, pointer, cause):
    fault = refusal(changes)
    assert fault.pointer == pointer
    assert cause in fault.detail


def test_blocking_in_a_circle_is_refused():
    network = rareq.Network()
    for name, other in ("ab", "ba"):
        fields = {"capacity": 2, "when_full": "block", "routes": {other: 0.5}}
        network.add_node(name, arrival_rate=1, service_rate=9, **fields)
    with pytest.raises(rareq.InvalidJob, match=r'when_full: blocking can deadlock: "[ab]", "[ab]"'):
        network.loss("a")


@pytest.mark.parametrize(
    ("pointer", "value"),
    [
        (f"{PORT}/priority", 1),
        (f"{PORT}/latency", "1 ms"),
        (f"{PORT}/decay", 1),
        (f"{CPU}/service_time", "1 s"),
        (f"{CPU}/arrival_time", "1 s"),
        (f"{FLOW}/capacity", 1),
        (f"{FLOW}/date", 1),
        ("/question/kind", "latency"),
        ("/question/kind", "fail"),
        ("/question/at_least", 1),
    ],
)
def test_a_hint_never_points_to_another_meaning(pointer, value):
    assert "did you mean" not in refusal({pointer: value}).detail


@pytest.mark.parametrize(
    ("pointer", "meant"),
    [
        (f"{PORT}/bandwith", "bandwidth"),
        (f"{CPU}/serviceRate", "service_rate"),
        (f"{FLOW}/Size", "size"),
    ],
)
def test_a_misspelling_gets_its_hint(pointer, meant):
    assert f'did you mean "{meant}"' in refusal({pointer: 1}).detail
