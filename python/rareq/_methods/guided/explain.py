"""The typical way to overflow, for results whose own method has no runs that show it."""

from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._methods.guided import long_run
from rareq._methods.guided.method import unaudited
from rareq._methods.guided.training import Trainer
from rareq._methods.nominal.observables import ratio_of
from rareq._model.result import TypicalPath


def typical_path(problem: Problem, control: Control) -> TypicalPath | None:
    """None for a question that is about no single level."""
    trainer, question = Trainer(problem, control), problem.question
    if question.kind == "overflow_within" or (
        question.kind == "overflow" and not question.start_law
    ):
        return unaudited(trainer).typical_path
    ratio = ratio_of(problem)
    if len(ratio.rewards) != 1:
        return None
    return long_run.plan(trainer, ratio, guides_all=True).typical_path
