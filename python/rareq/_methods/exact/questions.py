"""The solve that a problem calls for, and the queue lengths that it needs."""

from contextlib import suppress

from rareq._compiled.problem import Problem
from rareq._compiled.question import LONG_RUN_KINDS
from rareq._core import Control, TooLarge
from rareq._methods.exact.hitting import Hitting
from rareq._methods.exact.long_run import LongRun
from rareq._methods.exact.passage import Passage
from rareq._theory import widening
from rareq._theory.region import Region

_WORK = 2e9


def question_of(problem: Problem) -> LongRun | Passage:
    if problem.question.kind == "time_to_overflow":
        return Hitting(problem)
    return LongRun(problem) if problem.question.kind in LONG_RUN_KINDS else Passage(problem)


def sufficient_lengths(problem: Problem, control: Control) -> list[int]:
    """The capacities, and elsewhere the lengths that a solve needs, or is predicted to need."""
    question = question_of(problem)
    whole = Region.guess(problem.structure, problem.question.start)
    lengths = widening.first(whole, lambda _: 0.0).reaches
    needed = widening.first(question.region, question.event_cost).reaches
    with suppress(TooLarge):
        profiles = question.bounds(control, _WORK).solved["surveys"][0]["profiles"]
        needed = [len(profile) - 1 for profile in profiles]
    for node, length in zip(question.kept, needed, strict=True):
        lengths[node] = length
    for node in problem.question.targets:
        # There must be room for the step that reaches the level.
        stops = problem.question.kind not in LONG_RUN_KINDS
        lengths[node] = (
            problem.question.level if stops else max(lengths[node], problem.question.level) + 1
        )
    return [
        max(length, first, 1) if node.room is None else node.room
        for length, first, node in zip(
            lengths, problem.question.start, problem.structure.nodes, strict=True
        )
    ]
