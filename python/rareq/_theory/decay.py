"""The `decay` question: γ with p ≈ exp(−γ · level), and the most likely way to overflow."""

from rareq._compiled.features import F, unserved
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._errors import InvalidJob
from rareq._estimation.plan import Solution
from rareq._model.result import PathPiece
from rareq._theory import jackson_decay, path, tandem

# The formulas are exact; this allows for the search or the programme that evaluates them.
_TOLERANCE = 1e-6

SERVES = frozenset(
    {
        *(F.SERVERS, F.CAPACITY, F.SLOWDOWN, F.MMPP, F.PHASE_TYPE_SERVICE),
        F.ASKS_DECAY,
        F.STATIONARY_START,
    }
)


def known_rate(problem: Problem) -> float | None:
    """The decay rate of the problem's measure, where theory has it."""
    if unserved(problem.network_features, SERVES) or F.STEADY_START in problem.features:
        return None
    if problem.question.kind not in ("overflow", "decay"):
        is_level_crossing = problem.question.kind in ("tail", "time_between_overflows")
        return jackson_decay.rate(problem) if is_level_crossing else None
    if sum(problem.question.start[at] for at in problem.question.targets) >= problem.question.level:
        return 0.0
    if tandem.objection(problem):
        return jackson_decay.rate(problem)
    model = tandem.of(problem, in_the_limit=True)
    return model.optimum(tandem.start_of(problem))[0] if model.is_stable else 0.0


def answer(problem: Problem, control: Control) -> Solution:
    if sum(problem.question.start[at] for at in problem.question.targets) >= problem.question.level:
        return _solution(0.0, [], "the start is at or above the level")
    why_not_tandem = tandem.objection(problem)
    if why_not_tandem is None:
        return _of_tandem(problem)
    if found := jackson_decay.decay(problem):
        return _solution(found.rate, found.path, "the large deviations of a Jackson network")
    detail = (
        f"no decay rate is known here. The formula for a tandem or slowdown network does not "
        f"apply: {why_not_tandem}. A stable Jackson network has one from an empty or stationary "
        'start, for one node with "until": "nodes_empty", and for the total population of a line. '
        "For an estimate, sweep an overflow question over two levels and take the slope of ln p"
    )
    raise InvalidJob.at(("question",), "method_not_applicable", detail)


def _of_tandem(problem: Problem) -> Solution:
    model, start = tandem.of(problem, in_the_limit=True), tandem.start_of(problem)
    if not model.is_stable:
        return _solution(0.0, [], "the network is unstable, so overflow is not rare")
    names = [problem.network.names[at] for at in tandem.line_order(problem)]

    def named(first: float, second: float) -> dict[str, float]:
        return dict(zip(names, (first, second), strict=True))

    pieces = [
        PathPiece(
            start=named(*leg.start),
            end=named(*leg.end),
            duration=leg.duration,
            arrival_rates=named(leg.rates.arrival, 0.0),
            service_rates=named(leg.rates.first, leg.rates.second),
        )
        for leg in path.most_likely(model, start)
    ]
    network = "slowdown network" if model.has_slowdown else "tandem"
    solution = _solution(model.optimum(start)[0], pieces, f"the large deviations of the {network}")
    solution.details = {"bottleneck": model.bottleneck}
    return solution


def _solution(rate: float, pieces: list[PathPiece], reason: str) -> Solution:
    low, high = rate * (1 - _TOLERANCE), rate * (1 + _TOLERANCE)
    return Solution.of(rate, low, high, method="exact", reason=reason, decay_rate=rate, path=pieces)
