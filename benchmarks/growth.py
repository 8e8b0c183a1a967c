"""Time and memory at ten times the usual size, each job in a process of its own."""

from collections.abc import Callable

import numpy as np

import rareq
from benchmarks import packet_cases as packets
from benchmarks.jobs import SIMULATE, Document, backpressure, line, long_line, overflow
from benchmarks.report import Row, apart
from benchmarks.traces import on_off_times
from tests import truth


def _run(job: Document, warming: Document) -> tuple[float, int]:
    rareq.run(warming | {"stop": {"runs": 100}})
    result = rareq.run(job | {"seed": 1})
    if not result.reliable:
        raise AssertionError(f"unreliable: {result.warnings}")
    return result.effort.seconds, result.effort.transitions or (result.details or {})["states"]


def _row(work: str, small: Document, large: Document, most: float | None = None) -> Row:
    """A quick job first loads the modules that both need."""
    low = {"level": 5} if "level" in small["question"] else {}
    warming = small | {"question": small["question"] | low}
    before, after = apart(_run, small, warming), apart(_run, large, warming)
    (seconds, size), (more_seconds, larger) = before.answer, after.answer
    unit = "states" if small["method"] == "exact" else "counted transitions"
    detail = (
        f"{seconds:.2g} s to {more_seconds:.2g} s, for {larger / size:.3g}× the {unit}; "
        f"{before.peak_bytes / 1e6:.0f} MB to {after.peak_bytes / 1e6:.0f} MB"
    )
    return Row(work, more_seconds / seconds, "×", at_most=most, detail=detail)


def _packet_rows() -> list[Row]:
    """Each keeps its load as it grows."""

    def row(work: str, job_of: Callable[[int], Document], size: int) -> Row:
        asked = {"method": "windows", "stop": {"relative_error": 0.05, "max_seconds": 120}}
        return _row(work, asked | job_of(size), asked | job_of(10 * size))

    def sources(count: int) -> Document:
        flows = [packets.on_off("f", ["p"], 25, 20e-6, 10e-6 * count - 20e-6, count=count)]
        return packets.rack() | {"network": packets.rack()["network"] | {"flows": flows}}

    def flows(count: int) -> Document:
        each = [packets.poisson(f"f{at}", ["p"], 8 / count, 500 + at) for at in range(count)]
        return packets.job([packets.link(buffer=30_000)], each, kind="loss", nodes=["p"])

    def links(count: int) -> Document:
        names = [f"u{at}" for at in range(count)]
        each = [packets.poisson(name, [name, "p"], 8 / count) for name in names]
        nodes = [*map(packets.link, names), packets.link(buffer=50_000)]
        return packets.job(nodes, each, kind="loss", nodes=["p"])

    def trace(length: int) -> Document:
        gaps = np.diff(on_off_times(16, 1, 10, 70, length, seed=1))
        arrivals = {"kind": "trace", "gaps": gaps.tolist()}
        flow = {"name": "f", "path": ["p"], "size": 1, "arrivals": arrivals}
        link = {"name": "p", "bandwidth": 2.5, "buffer": 20}
        return packets.job([link], [flow], kind="loss", nodes=["p"]) | {"method": "monte_carlo"}

    return [
        row("32 to 320 on/off sources at a port, `windows`", sources, 32),
        row("20 to 200 flows of different sizes on a link, `windows`", flows, 20),
        row("4 to 40 links that merge, `windows`", links, 4),
        row("A rack's buffer of 1.5 MB to 15 MB, `windows`", packets.rack, 1_500_000),
        row("A trace of 10⁵ to 10⁶ packets, replayed", trace, 100_000),
    ]


def measure() -> list[Row]:
    def slowdown(level: int, method: object, **fields: object) -> Document:
        return overflow(backpressure(2, level), level) | {"method": method, **fields}

    def tandem(level: int) -> Document:
        return overflow(line(0.1, 0.7, 0.2), level) | {"method": "reversal"}

    def mesh(nodes: int) -> Document:
        document = truth.case("mesh-100").job
        kept = document["network"]["nodes"][:nodes]
        names = {node["name"] for node in kept}
        routes = ({to: p for to, p in node["routes"].items() if to in names} for node in kept)
        network = {
            "nodes": [node | {"routes": own} for node, own in zip(kept, routes, strict=True)]
        }
        return document | {"network": network, "method": "reversal"}

    def guided(nodes: int) -> Document:
        stop = {"relative_error": 0.02, "max_seconds": 120}
        return long_line(nodes) | {"method": SIMULATE, "stop": stop}

    levels = "Level 100 to 1,000"
    return [
        *(
            _row(f"{levels}, `{method}`", slowdown(100, method), slowdown(1_000, method))
            for method in ("exact", "simplified_is", "guided")
        ),
        _row(f"{levels}, `reversal`", tandem(100), tandem(1_000)),
        _row("A mesh of 10 to 100 nodes, `reversal`", mesh(10), mesh(100)),
        _row("A backpressure line of 3 to 30 nodes, `guided`", guided(3), guided(30), 60),
        _row(
            "10⁶ to 10⁷ runs, `simplified_is`",
            slowdown(100, "simplified_is", stop={"runs": 10**6}),
            slowdown(100, "simplified_is", stop={"runs": 10**7}),
        ),
        *_packet_rows(),
    ]
