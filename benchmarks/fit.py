"""`rareq fit`: the buffer that a fitted model needs, and the cost of a long trace.

With RAREQ_BELLCORE naming the file of Bellcore's Ethernet trace, that is fitted too.
"""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import rareq
from benchmarks.report import Row, apart
from benchmarks.traces import on_off_times, pcap

_SOURCES, _SIZE = 16, 1500
# Packets per burst, the share of the time that a source is on, and the load of the link.
_CASES = ((10, 1 / 8, 0.7), (4, 1 / 8, 0.8))
_LONG = 10**7


def measure() -> list[Row]:
    rows = [_buffer_error(*case) for case in _CASES] + _long_trace()
    if path := os.environ.get("RAREQ_BELLCORE"):
        rows.append(_bellcore(Path(path)))
    return rows


def _buffer(source: dict[str, Any], bandwidth: float) -> rareq.Result:
    network = {
        "nodes": [{"name": "link", "bandwidth": bandwidth}],
        "flows": [{"name": "all", "path": ["link"], **source}],
    }
    question = {"kind": "size_buffer", "nodes": ["link"], "measure": "loss", "at_most": 1e-9}
    stop = {"relative_error": 0.1, "max_seconds": 60}
    return rareq.run({"network": network, "question": question, "stop": stop, "seed": 1})


def _buffer_error(burst: float, duty: float, load: float) -> Row:
    mean_off = burst * (1 / duty - 1)
    times = on_off_times(_SOURCES, 1, burst, mean_off, 10**6, seed=1)
    fitted = rareq.fit_trace(times, sizes=np.full(len(times), _SIZE))
    arrivals = {"kind": "on_off", "peak": _SIZE, "mean_on": burst, "mean_off": mean_off}
    bandwidth = _SOURCES * duty * _SIZE / load
    true = _buffer({"arrivals": arrivals, "count": _SOURCES, "size": _SIZE}, bandwidth)
    found = _buffer({"arrivals": fitted["arrivals"], "size": fitted["size"]}, bandwidth)
    return Row(
        f"Error of the fitted buffer for 1e-9: 16 sources, bursts of {burst}, load {load}",
        100 * abs((found.estimate or 0) / (true.estimate or 1) - 1),
        "%",
        at_most=25,
        detail=f"{found.estimate:,} B against {true.estimate:,} B, from 10⁶ packets",
        failed=not (found.reliable and true.reliable),
    )


def _fit(path: Path) -> bool:
    return bool(rareq.fit_trace(path)["check"]["within_threefold"])


def _long_trace() -> list[Row]:
    nanoseconds = (1e3 * on_off_times(_SOURCES, 1, 40, 600, _LONG, seed=1)).astype(np.int64)
    sizes = np.random.default_rng(1).choice([64, 576, 1500], _LONG)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        capture, table = Path(folder) / "trace.pcap", Path(folder) / "trace.csv"
        capture.write_bytes(pcap(nanoseconds, sizes))
        with table.open("w") as file:
            for part in np.array_split(np.column_stack([nanoseconds, sizes]), 100):
                file.writelines(f"{time},{size}\n" for time, size in part.tolist())
        for name, path in (("pcap", capture), ("CSV", table)):
            usage = apart(_fit, path)
            work, detail = f"Memory to fit 10⁷ packets from {name}", f"{usage.seconds:.0f} s"
            rows.append(
                Row(work, usage.peak_bytes / 1e6, "MB", None, 1000, detail, not usage.answer)
            )
    return rows


def _bellcore(path: Path) -> Row:
    losses = rareq.fit_trace(path)["check"]["losses"]
    cells = [each for each in losses if each["load"] == 0.5 and each["capacity"] <= 100]
    ratios = [cell["model"] / cell["replay"] for cell in cells]
    detail = "; ".join(f"{c['model']:.2g} against {c['replay']:.3g}" for c in cells)
    work = "Bellcore: fitted loss against a replay, at worst, for capacities of 10, 30 and 100"
    return Row(work, max(*ratios, 1 / min(ratios)), "×", at_most=3, detail=detail)
