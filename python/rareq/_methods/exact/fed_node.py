"""A long wait for the overflow of one node that a Jackson network feeds, all empty at first.

Couple the feeders with a copy of them in steady state. They send only jobs that the copy sends
too, and all of those once they have settled. The copy's stream is Poisson. So the answer lies
between those for Poisson arrivals that begin at once, and that begin when the feeders have settled.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rareq._compiled.feeders import jackson_feeders, without
from rareq._compiled.problem import Problem
from rareq._core import Control, TooLarge
from rareq._estimation.pilot import wanted_error
from rareq._methods.exact.questions import question_of
from rareq._theory.widening import Bounds

# The feeders are taken to have settled after this many of their relaxation times.
_RELAXATIONS = 30


@dataclass(frozen=True)
class FedNode:
    # The node under Poisson arrivals.
    alone: Problem
    settling_time: float

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """None for any other problem, and where the horizon is too short for close bounds."""
        network, question = problem.network, problem.question
        is_wait = question.kind in ("overflow_within", "time_to_overflow")
        if not (is_wait and question.starts_empty):
            return None
        feeders = jackson_feeders(problem)
        if not feeders or len(feeders) != network.size - 1:
            return None
        used = [at for at in sorted(feeders) if network.throughputs[at]]
        rates, loads = network.service_rates[used], network.loads[used]
        relaxations = (1 + 1 / (np.take(network.servers, used) * (1 - loads**0.5) ** 2)) / rates
        visits = np.linalg.inv(np.eye(len(used)) - network.routing[np.ix_(used, used)]).diagonal()
        time = _RELAXATIONS * float(visits @ relaxations)
        if time > wanted_error(problem.job.stop) * question.horizon:
            return None
        return cls(Problem(without(problem, feeders)), time)

    def bounds(self, control: Control, budget: float) -> Bounds:
        job, early = self.alone.job, question_of(self.alone).bounds(control, budget / 2)
        if self.alone.question.kind == "time_to_overflow":
            late = float(np.logaddexp(early.high, math.log(self.settling_time)))
            low, high = early.low, late
        else:
            horizon = self.alone.question.horizon - self.settling_time
            question = job.question.model_copy(update={"horizon": horizon})
            shorter = Problem(job.model_copy(update={"question": question}))
            late = question_of(shorter).bounds(control, budget / 2).low
            low, high = late, early.high
        if not high - low <= 2 * wanted_error(job.stop):
            raise TooLarge("the chain is too large, and its feeders settle too late to be left out")
        # The stream is in fact late by about one relaxation time.
        value = early.value + (late - early.value) / _RELAXATIONS
        return Bounds(value, low, high, early.truncation, False, early.solved)
