"""A learned measure with splitting, audited by stratified simulation: any chain, any question."""

from dataclasses import replace
from functools import partial

from rareq._compiled.chain.compile import FEATURES
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import Plan
from rareq._methods.guided import long_run, passage
from rareq._methods.guided.samplers import sampler
from rareq._methods.guided.training import Trainer
from rareq._methods.nominal import observables
from rareq._methods.strata.judgement import Judge
from rareq._model.base import Model

__all__ = ["SERVES", "Parameters", "objection", "plan", "sampler"]

SERVES = FEATURES | observables.QUESTIONS


class Parameters(Model):
    """There is nothing to tune."""


def objection(problem: Problem, parameters: Parameters) -> str | None:
    return problem.chain_objection


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    judge = Judge(problem, control)
    if judge.should_stand_in:
        return replace(judge.stand_in(), notes=passage.notes(problem))
    trainer = Trainer(
        problem, control, judge.audit.landmarks, judge.is_exact and judge.can_stand_in
    )
    return judge.best_of(unaudited(trainer), partial(sampler, problem))


def unaudited(trainer: Trainer) -> Plan:
    question = trainer.problem.question
    if question.kind == "overflow_within":
        return passage.within(trainer)
    if question.kind == "time_to_overflow":
        return passage.mean_time(trainer)
    if question.kind == "overflow" and not question.start_law:
        return passage.overflow(trainer)
    return long_run.plan(trainer, observables.ratio_of(trainer.problem))
