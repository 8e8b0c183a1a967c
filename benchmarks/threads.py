"""Whole jobs of every method, planning and learning included, on two threads over one."""

from functools import partial

import rareq
from benchmarks import packet_cases
from benchmarks.jobs import HEAVY, LIGHT, Document, backpressure, lasting, line, long_line, overflow
from benchmarks.report import Row, timed
from tests import truth

# A job gets the runs that one thread makes in about this time.
_SAMPLING_SECONDS = 2.5
_ROUNDS = 3


def _sampled() -> dict[str, Document]:
    tandem, five = overflow(line(0.1, 0.7, 0.2), 50), truth.case("jn4-N50").job
    pieces = [{"offset": 1.386, "gradient": {"q1": -1.386, "q2": -1.386}}]
    return {
        "monte_carlo": HEAVY.job,
        "static_is": tandem,
        "dynamic_is": tandem,
        "simplified_is": LIGHT.job,
        "subsolution_is": HEAVY.job,
        "custom_is": tandem | {"method": {"name": "custom_is", "pieces": pieces, "epsilon": 0.02}},
        "jackson_is": five,
        "splitting": tandem,
        "restart": tandem,
        "reversal": truth.case("mesh-8").job,
    }


def _with_runs(job: Document) -> Document:
    effort = lasting(job, _SAMPLING_SECONDS).effort
    return job | {"stop": {"runs": int(effort.runs * _SAMPLING_SECONDS / effort.sampling_seconds)}}


def _jobs() -> dict[str, Document]:
    def to(error: float, method: str, job: Document) -> Document:
        return job | {"method": method, "stop": {"relative_error": error}}

    return {
        **{f"`{name}`": _with_runs({"method": name} | job) for name, job in _sampled().items()},
        "`guided`": to(0.02, "guided", long_line(10)),
        "`windows`, tilting": to(
            0.03, "windows", packet_cases.NETWORKS["three links that merge"].job
        ),
        "`windows`, splitting": to(0.02, "windows", packet_cases.dynamic_threshold("p2")),
        "`exact`": overflow(backpressure(3, 130), 130) | {"method": "exact"},
    }


def measure() -> list[Row]:
    rows = []
    for work, job in _jobs().items():
        run = partial(rareq.run, job | {"seed": 1})
        rounds = [[timed(partial(run, threads))[0] for threads in (1, 2)] for _ in range(_ROUNDS)]
        one, two = sorted(rounds, key=lambda times: times[0] / times[1])[_ROUNDS // 2]
        rows.append(Row(work, one / two, "×", 1.8, detail=f"{one:.2f} s against {two:.2f} s"))
    return rows
