"""Chooses a method by the network's structure and size, and by pilots counted in transitions."""

import dataclasses
import math
from collections.abc import Iterator

from rareq._compiled.features import unserved
from rareq._compiled.feeders import in_steady_state
from rareq._compiled.problem import Problem
from rareq._core import Control, TooLarge
from rareq._estimation import verdict
from rareq._estimation.pilot import pilot
from rareq._estimation.plan import Plan, Solution
from rareq._methods import catalogue
from rareq._methods.exact.attempt import attempt
from rareq._model.base import Flag, Model

# Multiply-adds that a solve may take in place of a simulation to 1%: a second or two.
_SOLVE_BUDGET = 1e9
# And where no simulation looks sound.
_LAST_RESORT_BUDGET = 3e10
_BUDGET_PER_SECOND = 3e8
# In roughly nanoseconds: the pilot of plain simulation, and what the whole of it may cost
# per node before learning a guide is the better bargain.
_PLAIN_PILOT_WORK = 4e6
_PLAIN_WORK_PER_NODE = 1e8
_PILOT_HITS = 10
# The same in events of the event-driven kernel: some 20 ms, and a second.
_EVENT_PILOT = 500_000
_EVENT_WORK = 5e7
# The least nodes for a constant tilt, its pilot's transitions, and the most variance there.
_TILTED_NODES = 4
_TILTED_PILOT = 4_000_000
_TILTED_VARIANCE = 5.0
# A guide has a table for each source, and follows every job through every feeder.
_MANY_SOURCES, _MANY_BUSY_SERVERS = 6, 16
_TILTING = "windows.method"


class Parameters(Model):
    exact: Flag = True


def objection(problem: Problem, parameters: Parameters) -> str | None:
    why = None
    for name in ("exact", "guided", "monte_carlo", "windows"):
        if not (why := catalogue.objection(name, problem, catalogue.parameters_of(name)())):
            break
    return why


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan | Solution:
    """The first candidate that passes its own checks, else the first of all."""
    doubtful = None
    for reason, candidate in _candidates(problem, parameters.exact, control):
        if doubtful:
            reason += f"; {doubtful.method} was tried first, and failed its checks"
        chosen = dataclasses.replace(candidate, reason=reason)
        if not chosen.doubts:
            return chosen
        doubtful = doubtful or chosen
    # That plain simulation passes its checks says nothing of a rare event, so it comes last.
    if doubtful:
        return doubtful
    if plain := _planned("monte_carlo", problem, control):
        return dataclasses.replace(plain, reason="no other method serves this job")
    raise TooLarge("the job is too large for every method that serves it")


def _candidates(
    problem: Problem, may_solve: bool, control: Control
) -> Iterator[tuple[str, Plan | Solution]]:
    stop = problem.job.stop
    error = stop.relative_error or 0.01
    affordable = (stop.max_seconds or math.inf) * _BUDGET_PER_SECOND
    budget = min(_SOLVE_BUDGET * max((0.01 / error) ** 2, 1), affordable)
    solvable = in_steady_state(problem) if may_solve else None
    if solvable and (solution := attempt(solvable, control, budget)):
        has_formula = "closed_form" in (solution.details or {})
        yield "it has a closed form" if has_formula else "it is small enough to solve", solution
    if reversal := _planned("reversal", problem, control):
        yield (
            "the network has product form, so it can be simulated backwards from overflow",
            reversal,
        )
    if (
        not problem.question.needs_steady_state
        and problem.question.kind != "time_to_overflow"
        and _is_chain(problem)
        and (plain := _cheap_plain(problem, error, control))
    ):
        yield "a short trial shows that the event is not rare", plain
    if tilted := _sound_tilt(problem, control):
        yield "this method is proved efficient here, and a short trial agrees", tilted
    is_hard = _is_hard_to_guide(problem)
    if is_hard and (windows := _planned("windows", problem, control)):
        yield "this method is quickest for many sources, busy servers or shared memory", windows
    if guided := _planned("guided", problem, control):
        yield "the network is a Markov chain, so runs can be steered to the event", guided
    if not _is_chain(problem) and (events := _cheap_events(problem, error, control)):
        yield "a short trial shows that the event is not rare", events
    # What makes a guide doubtful is as hidden from `windows`, which has no audit to see it.
    if not (guided or is_hard) and (windows := _planned("windows", problem, control)):
        yield "it makes the rare event common, and corrects for that", windows
    if solvable and (solution := attempt(solvable, control, min(_LAST_RESORT_BUDGET, affordable))):
        yield "it can be solved, with some effort", solution
    for name in ("simplified_is", "subsolution_is", "jackson_is"):
        scheme = _planned(name, problem, control)
        if isinstance(scheme, Plan) and scheme.variance_finite:
            yield "this scheme's variance is finite here", scheme


def _is_chain(problem: Problem) -> bool:
    is_served = not unserved(problem.features, catalogue.load("plain.markov").SERVES)
    return is_served and not problem.chain_objection


def _is_hard_to_guide(problem: Problem) -> bool:
    """A chain whose guided walks would be dear or off the mark, and that has no hazard for an
    audit to look into."""
    network = problem.network
    if network.size == 1 or not problem.question.needs_steady_state or not _is_chain(problem):
        return False
    from rareq._methods.nominal.regimes import hazards

    is_feeder = [at not in problem.question.targets for at in range(network.size)]
    busy = (network.throughputs / network.service_rates)[is_feeder].sum()
    bursty = sum(not source.is_poisson for source in network.sources)
    is_tilted = bursty >= _MANY_SOURCES and catalogue.variant_for("windows", problem) == _TILTING
    # A guide aims at a fixed level, and a dynamic threshold has none.
    is_moving = problem.question.kind == "loss" and any(pool.alpha for pool in network.pools)
    return (is_tilted or is_moving or busy >= _MANY_BUSY_SERVERS) and not hazards(problem)


def _planned(name: str, problem: Problem, control: Control) -> Plan | Solution | None:
    try:
        return catalogue.plan(name, problem, catalogue.parameters_of(name)(), control)
    except TooLarge:
        return None


def _sound_tilt(problem: Problem, control: Control) -> Plan | None:
    """Juneja and Nicola's measure needs no learning, which pays on several nodes."""
    if problem.network.size < _TILTED_NODES or not problem.is_product_form:
        return None
    if not (
        problem.question.needs_steady_state
        or max(problem.question.start) == problem.question.start[problem.question.targets[0]] == 1
    ):
        return None
    tilted = _planned("jackson_is", problem, control)
    if not isinstance(tilted, Plan):
        return None
    if tilted.doubts or tilted.notes or tilted.variance_finite is False:
        return None
    sampler = catalogue.sampler(problem, tilted)
    tally = pilot(sampler, problem.seed, _TILTED_PILOT, control)
    if verdict.doubts(tilted, tally) or tally.relative_variance > _TILTED_VARIANCE:
        return None
    return tilted


def _cheap_events(problem: Problem, error: float, control: Control) -> Plan | None:
    """Plain simulation on the event-driven kernel, where a rare-event method would save little."""
    if catalogue.objection("windows", problem, catalogue.parameters_of("windows")()):
        return None
    plain = _planned("monte_carlo", problem, control)
    if not isinstance(plain, Plan) or plain.doubts:
        return None
    tally = pilot(catalogue.sampler(problem, plain), problem.seed, _EVENT_PILOT, control)
    achieved = verdict.relative_error(plain, tally)
    if tally.cut or tally.hits < _PILOT_HITS or achieved is None:
        return None
    runs = max(tally.runs * (achieved / error) ** 2, plain.min_runs)
    is_cheap = runs * tally.transitions / tally.runs <= _EVENT_WORK
    return plain if is_cheap or tally.hits == tally.runs else None


def _cheap_plain(problem: Problem, error: float, control: Control) -> Plan | None:
    from rareq._methods.plain import markov as monte_carlo

    plain = monte_carlo.plan(problem, monte_carlo.Parameters(), control)
    plain.variant = "plain.markov"
    step_work = monte_carlo.step_work(plain)
    transitions = int(_PLAIN_PILOT_WORK / step_work)
    sampler = monte_carlo.sampler(problem, plain, max_steps=10 * transitions)
    tally = pilot(sampler, problem.seed, transitions, control)
    if tally.cut or tally.hits < min(_PILOT_HITS, tally.runs):
        return None
    runs = max((tally.runs / tally.hits - 1) / error**2, 1 / error)
    work = runs * tally.transitions / tally.runs * step_work
    is_common = tally.hits > tally.runs / 4
    return (
        plain if is_common or work <= _PLAIN_WORK_PER_NODE * min(problem.network.size, 10) else None
    )
