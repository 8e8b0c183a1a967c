"""Time and memory at ten times the usual size, each job in a process of its own."""

import rareq
from benchmarks.jobs import SIMULATE, Document, backpressure, line, overflow
from benchmarks.report import Row, apart
from tests import truth


def _run(job: Document) -> tuple[float, int]:
    rareq.run(job | {"question": job["question"] | {"level": 5}, "stop": {"runs": 100}})
    result = rareq.run(job | {"seed": 1})
    if not result.reliable:
        raise AssertionError(f"unreliable: {result.warnings}")
    return result.effort.seconds, result.effort.transitions or (result.details or {})["states"]


def _row(work: str, small: Document, large: Document) -> Row:
    before, after = apart(_run, small), apart(_run, large)
    (seconds, size), (more_seconds, larger) = before.answer, after.answer
    unit = "states" if small["method"] == "exact" else "counted transitions"
    detail = (
        f"{seconds:.2g} s to {more_seconds:.2g} s, for {larger / size:.3g}× the {unit}; "
        f"{before.peak_bytes / 1e6:.0f} MB to {after.peak_bytes / 1e6:.0f} MB"
    )
    return Row(work, more_seconds / seconds, "×", detail=detail)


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

    def long_line(nodes: int) -> Document:
        job = overflow(backpressure(nodes, 30), 30, until="nodes_empty", start={f"q{nodes}": 1})
        return job | {"method": SIMULATE, "stop": {"relative_error": 0.02, "max_seconds": 120}}

    levels = "Level 100 to 1,000"
    return [
        *(
            _row(f"{levels}, `{method}`", slowdown(100, method), slowdown(1_000, method))
            for method in ("exact", "simplified_is", "guided")
        ),
        _row(f"{levels}, `reversal`", tandem(100), tandem(1_000)),
        _row("A mesh of 10 to 100 nodes, `reversal`", mesh(10), mesh(100)),
        _row("A backpressure line of 3 to 30 nodes, `guided`", long_line(3), long_line(30)),
        _row(
            "10⁶ to 10⁷ runs, `simplified_is`",
            *(slowdown(100, "simplified_is", stop={"runs": runs}) for runs in (10**6, 10**7)),
        ),
    ]
