"""Plain simulation beside two general simulators, on a tandem in heavy traffic.

An event is an arrival or a service completion. The peers simulate any service law and
record far more than rareq needs to; they cannot see a rare event at all.
"""

from functools import partial

import ciw
import line_solver

from benchmarks.jobs import lasting, line, nanoseconds, overflow, pace
from benchmarks.report import Row, timed

_ARRIVAL_RATE, _SERVICE_RATES = 0.3, (0.36, 0.34)
_EVENTS_PER_JOB = 1 + len(_SERVICE_RATES)


def _require_throughput(peer: str, throughput: float) -> None:
    if abs(throughput / _ARRIVAL_RATE - 1) > 0.02:
        raise AssertionError(f"{peer} gives the throughput {throughput}")


def _ldes(jobs: int) -> float:
    """The seconds for so many jobs, with its filters and intervals off."""
    model = line_solver.Network("tandem")
    source, sink = line_solver.Source(model, "in"), line_solver.Sink(model, "out")
    queues = [line_solver.Queue(model, f"q{at}", line_solver.SchedStrategy.FCFS) for at in (1, 2)]
    traffic = line_solver.OpenClass(model, "jobs")
    source.setArrival(traffic, line_solver.Exp(_ARRIVAL_RATE))
    for queue, rate in zip(queues, _SERVICE_RATES, strict=True):
        queue.setService(traffic, line_solver.Exp(rate))
    model.link(line_solver.Network.serialRouting(source, *queues, sink))
    solver = line_solver.SolverLDES(
        model, samples=len(queues) * jobs, tranfilter="none", cimethod="none", verbose="silent"
    )
    seconds, throughputs = timed(solver.getAvgTput)
    _require_throughput("LDES", float(throughputs.max()))
    return seconds


def _ciw(jobs: int) -> float:
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(_ARRIVAL_RATE), None],
        service_distributions=[ciw.dists.Exponential(rate) for rate in _SERVICE_RATES],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[1, 1],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    seconds, _ = timed(partial(simulation.simulate_until_max_customers, jobs))
    _require_throughput("Ciw", jobs / simulation.current_time)
    return seconds


def measure() -> list[Row]:
    job = overflow(line(_ARRIVAL_RATE, *_SERVICE_RATES), 100) | {"method": "monte_carlo"}
    ours = max(pace(lasting(job, 1.5)) for _ in range(3))
    # The difference of two runs leaves out the start of its process.
    few, many = 200_000, 3_200_000
    ldes = _EVENTS_PER_JOB * (many - few) / (min(_ldes(many), _ldes(many)) - _ldes(few))
    python = _EVENTS_PER_JOB * 60_000 / _ciw(60_000)
    work = "`monte_carlo` on one thread, events per second against"
    return [
        Row(f"{work} LINE's LDES", ours / ldes, "×", 100, detail=nanoseconds(ours, ldes)),
        Row(f"{work} Ciw", ours / python, "×", detail=nanoseconds(ours, python)),
    ]
