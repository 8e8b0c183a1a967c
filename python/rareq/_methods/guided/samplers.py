"""The samplers of a guided plan, rebuilt from its plain data."""

from rareq._compiled.problem import Problem
from rareq._core import guide, nominal
from rareq._estimation.plan import Plan, Sampler
from rareq._methods.guided.learner import thaw
from rareq._methods.strata import judgement


def sampler(problem: Problem, plan: Plan) -> Sampler:
    data = plan.data
    if "strata" in data:
        return judgement.sampler(problem, plan)
    if "roots" in data:
        start = list(problem.question.start)
        return guide.roots(thaw(problem, data["roots"]), start, data["max_steps"])
    launches = [
        (thaw(problem, each["guide"]), each["log_quota"], each["least_chance"], each["reward"])
        for each in data["launches"]
    ]
    if "cycles" in data:
        return nominal.cycles(problem.chain, data["cycles"], launches)
    return nominal.passage(problem.chain, data["passage"], launches[0] if launches else None)
