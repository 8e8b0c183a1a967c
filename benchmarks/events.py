"""Plain simulation on the event-driven kernel: beside ns-3 and a textbook loop, on two threads,
and at ten times the size.

The rows on ns-3 need `g++` and Debian's `libns3-dev`, and are left out without them.
"""

import math
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import rareq
from benchmarks.jobs import Document, lasting, nanoseconds, pace
from benchmarks.report import Row, timed
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import Plan
from rareq._methods.plain import events
from tests import truth

_MANIFEST = Path(__file__).parents[1] / "rust" / "core" / "Cargo.toml"
_NS3_MODULES = ("core", "network", "internet", "point-to-point", "applications")
_NS3_BATCHES, _NS3_SPAN = 40, 2.0
_IMIX_MEAN = (7 * 64 + 4 * 576 + 1500) / 12
_ROUNDS = 3


def _loss(nodes: list[Document], flows: list[Document], /, **where: list[str]) -> Document:
    question = {"kind": "loss", **(where or {"nodes": [node["name"] for node in nodes]})}
    network = {"nodes": nodes, "flows": flows}
    return {"network": network, "question": question, "method": "monte_carlo", "seed": 1}


def _two_hops(sources: int = 8, buffer: float = 20_000) -> Document:
    """In bytes and seconds. More sources are on for a smaller share of the time."""
    nodes = [
        {"name": "access", "bandwidth": 100e6 / 8, "buffer": 30_000, "delay": 1e-3},
        {"name": "uplink", "bandwidth": 41e6 / 8, "buffer": buffer},
    ]
    mean_off = 1.5e-3 * sources - 2e-3
    source = {"kind": "on_off", "peak": 23e6 / 8, "mean_on": 2e-3, "mean_off": mean_off}
    flow = {"name": "f", "path": ["access", "uplink"], "size": 1000, "arrivals": source}
    return _loss(nodes, [flow | {"count": sources}], flows=["f"])


def _line(links: int = 5, flows_per_link: int = 1) -> Document:
    """One flow crosses all links, and each has its own; both load it to 0.4."""
    names = [f"link{at}" for at in range(links)]
    paths = [names, *([name] for name in names)] * flows_per_link
    flows = [
        {"name": f"flow{at}", "path": path, "size": "imix", "rate": 4e8 / flows_per_link}
        for at, path in enumerate(paths)
    ]
    return _loss([{"name": name, "bandwidth": 1e9, "buffer": 15_000} for name in names], flows)


def _hops_per_second(job: Document, *, by_event: bool = False) -> float:
    """Packets offered to a link, per second of CPU time."""
    problem = Problem(rareq.Job.model_validate(job))
    plan = events.plan(problem, events.Parameters(), Control())
    assert isinstance(plan, Plan), "these networks replay no trace"
    design = plan.data["design"]
    if by_event:
        design["block"] = None
    sampler, rate = events.sampler(problem, plan), float(problem.network.throughputs.sum())
    runs = math.ceil(3e6 / (rate * design["span"]))
    times = []
    for index in range(_ROUNDS):
        started = time.process_time()
        sampler.chunk(1, index, runs, Control())
        times.append(time.process_time() - started)
    return rate * float(design["warm_up"] + runs * design["span"]) / min(times)


def _numbers(command: list[object]) -> list[float]:
    return [float(word) for word in subprocess.check_output(list(map(str, command))).split()]


def _against_ns3() -> list[Row]:
    if not (shutil.which("g++") and Path("/usr/include/ns3").is_dir()):
        return []
    job = _two_hops()
    (flow,), nodes = job["network"]["flows"], job["network"]["nodes"]
    source = flow["arrivals"]
    settings = [flow["count"], flow["size"], 8 * source["peak"], source["mean_on"]]
    settings += [source["mean_off"], *(x for n in nodes for x in (8 * n["bandwidth"], n["buffer"]))]
    with tempfile.TemporaryDirectory() as folder:
        program, code = Path(folder) / "two_hops", Path(__file__).with_name("two_hops.cc")
        libraries = [f"-lns3-{module}" for module in _NS3_MODULES]
        subprocess.check_call(["g++", "-O2", "-std=c++17", code, "-o", program, *libraries])
        *counts, seconds = _numbers(
            [program, *settings, nodes[0]["delay"], _NS3_BATCHES, _NS3_SPAN]
        )
    sent, lost = np.reshape(counts, (-1, 2)).T
    loss = lost.sum() / sent.sum()
    error = np.std(lost - loss * sent, ddof=1) * math.sqrt(len(sent)) / lost.sum()
    ours = rareq.run(job | {"stop": {"relative_error": 0.003}})
    miss = abs(truth.standard_errors_off(ours, loss, error))
    detail = f"{ours.estimate:.4f} ± {ours.relative_error:.1%} against {loss:.4f} ± {error:.1%}"
    work = "On/off sources over two hops"
    rows = [Row(f"{work}: standard errors from ns-3's loss", miss, "", at_most=3, detail=detail)]
    theirs = sent.sum() / seconds
    for how, by_event in (("", False), (", event by event", True)):
        packets = _hops_per_second(job, by_event=by_event) / len(nodes)
        work = f"The same{how}: packets per second against Debian's ns-3"
        rows.append(Row(work, packets / theirs, "×", 50, detail=nanoseconds(packets, theirs)))
    return rows


def _against_heap() -> list[Row]:
    job, rate = _line(), 4e8 / _IMIX_MEAN
    command = ["cargo", "run", "-qr", "--manifest-path", _MANIFEST, "--example", "heap_loop", "--"]
    rounds = [_numbers([*command, 5, 1e9, 15_000, rate, rate, 1]) for _ in range(_ROUNDS)]
    offered, lost, seconds = min(rounds, key=lambda printed: printed[2])
    # Losses come in clusters, which make their count some three times as uncertain.
    result = rareq.run(job | {"stop": {"relative_error": 0.06}})
    truth.assert_agrees(result, lost / offered, 3 / math.sqrt(lost))
    theirs, work = offered / seconds, "packet-hops per second against a binary heap"
    ours, by_event = _hops_per_second(job), _hops_per_second(job, by_event=True)
    return [
        Row(
            f"A line of five links: {work}", ours / theirs, "×", 4, None, nanoseconds(ours, theirs)
        ),
        Row(
            "The same, event by event",
            by_event / theirs,
            "×",
            None,
            None,
            nanoseconds(by_event, theirs),
        ),
    ]


def _threads() -> Row:
    rounds = [[pace(lasting(_line(), 1.5, threads)) for threads in (2, 1)] for _ in range(_ROUNDS)]
    two, one = sorted(rounds, key=lambda paces: paces[0] / paces[1])[_ROUNDS // 2]
    return Row(
        "That line on two threads over one", two / one, "×", 1.8, detail=nanoseconds(two, one)
    )


def _replay_pace(packets: int) -> float:
    job = _line(1)
    job["network"]["flows"] = [job["network"]["flows"][0] | {"rate": None}]
    job["network"]["flows"][0]["arrivals"] = {"kind": "trace", "gaps": [1.0]}
    problem = Problem(rareq.Job.model_validate(job))
    trace = np.random.default_rng(1).exponential(1.2e-6, packets), np.full(packets, 1000.0)
    return packets / timed(lambda: events.replayed(problem, [trace], Control()), _ROUNDS)[0]


def _growth() -> list[Row]:
    sizes = {
        "100 to 1,000 on/off sources": (_two_hops(100), _two_hops(1000)),
        "600 to 6,000 flows": (_line(5, 100), _line(5, 1000)),
        "20 to 200 links": (_line(20), _line(200)),
        "a buffer of 20 to 200 packets": (_two_hops(), _two_hops(buffer=200_000)),
    }
    paces = {size: tuple(map(_hops_per_second, jobs)) for size, jobs in sizes.items()}
    paces["a trace of 1 to 10 million packets"] = _replay_pace(10**6), _replay_pace(10**7)
    return [
        Row(f"Time per packet-hop, from {size}", few / many, "×", detail=nanoseconds(many, few))
        for size, (few, many) in paces.items()
    ]


def measure() -> list[Row]:
    return [*_against_ns3(), *_against_heap(), _threads(), *_growth()]
