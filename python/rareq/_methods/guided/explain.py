"""The typical way to overflow, for results whose own method has no runs that show it."""

from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._methods.guided import habits, long_run
from rareq._methods.guided import method as guided
from rareq._model.result import TypicalPath


def typical_path(problem: Problem, control: Control) -> TypicalPath | None:
    """None for a question that is about no single level."""
    if problem.question.kind == "mean_sojourn" or (
        problem.question.kind == "loss" and len(problem.question.targets) > 1
    ):
        return None
    if problem.question.kind == "overflow_within" or not problem.question.needs_steady_state:
        plan = guided.plan(problem, guided.Parameters(), control)
    else:
        seen = habits.observe(problem, control)
        ratio = long_run.ratio_of(problem, seen, guide_below=2.0)
        plan = long_run.plan(problem, "guided", ratio, seen, control)
    return plan.typical_path
