"""Transitions per second of every simulation method, on two threads over one."""

from benchmarks.jobs import HEAVY, LIGHT, Document, lasting, line, nanoseconds, overflow, pace
from benchmarks.report import Row
from tests import truth

_SECONDS = 1.5
_ROUNDS = 5


def _jobs() -> dict[str, Document]:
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
        "guided": truth.case("backpressure-3").job,
    }


def measure() -> list[Row]:
    rows = []
    for method, job in _jobs().items():
        rounds = [
            [pace(lasting({"method": method} | job, _SECONDS, threads)) for threads in (2, 1)]
            for _ in range(_ROUNDS)
        ]
        two, one = sorted(rounds, key=lambda paces: paces[0] / paces[1])[_ROUNDS // 2]
        rows.append(Row(f"`{method}`", two / one, "×", 1.8, detail=nanoseconds(two, one)))
    return rows
