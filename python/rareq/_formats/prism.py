"""A job as a continuous-time Markov chain in the PRISM language, for PRISM and Storm.

The model is the declared chain, line for line. The length of node i is the variable `qi`, any
other coordinate i is `xi`, and `di` counts what is left of the start's draw i.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from rareq._compiled.chain.compile import FEATURES
from rareq._compiled.chain.declaration import Clock, Condition, Count, Counter, Kind, Transition
from rareq._compiled.features import F, unserved
from rareq._compiled.problem import Problem
from rareq._compiled.question import LONG_RUN_KINDS
from rareq._core import Control
from rareq._errors import InvalidJob
from rareq._methods.exact.questions import sufficient_lengths
from rareq._model.faults import parse
from rareq._model.job import Job
from rareq._theory.steady_state import require_steady_state

_KINDS = ("overflow", "overflow_within", "time_to_overflow", *sorted(LONG_RUN_KINDS - {"delay"}))
_ABSOLUTE_ERROR = (
    "// PRISM cuts the series of a time-bounded property at an absolute error, so it can answer 0",
    "// for a rare event. Set -epsilon far below the answer, and raise -maxiters if it stops.",
)

SERVES = FEATURES | {
    *(F.ASKS_OVERFLOW, F.ASKS_OVERFLOW_WITHIN, F.ASKS_TIME_TO_OVERFLOW, F.ASKS_TAIL, F.ASKS_LOSS),
    *(F.ASKS_TIME_BETWEEN_OVERFLOWS, F.ASKS_MEAN_SOJOURN, F.ASKS_PAUSED),
    *(F.BY_FLOW, F.BY_CAUSE, F.START_PHASES),
}


def export_prism(job: Job | Mapping[str, Any]) -> str:
    """The job's network as a PRISM model, with its question in `// Property:` comments.

    Queues without a capacity are cut where that no longer changes the answer; the
    constants `MAX0`, `MAX1`, … set where. Raises `InvalidJob` for what PRISM cannot ask.
    """
    job = job if isinstance(job, Job) else parse(Job, job)
    if job.sweep:
        raise InvalidJob.at(
            ("sweep",), "not_exportable", "a PRISM model is one job; drop the sweep"
        )
    if job.question.kind not in _KINDS:
        detail = f"PRISM has no property for {job.question.kind}; accepted: {', '.join(_KINDS)}"
        raise InvalidJob.at(("question", "kind"), "not_exportable", detail)
    problem = Problem(job)
    if law := problem.question.start_law:
        detail = f'a PRISM model has one initial state; give lengths in place of "{law}"'
        raise InvalidJob.at(("question", "start"), "not_exportable", detail)
    if why := unserved(problem.features, SERVES) or problem.chain_objection:
        raise InvalidJob.at(("network",), "not_exportable", f"the PRISM export fails: {why}")
    if problem.question.needs_steady_state:
        require_steady_state(problem)
    return model_text(problem, sufficient_lengths(problem, Control()))


def model_text(problem: Problem, lengths: list[int]) -> str:
    """The model in which node i holds at most `lengths[i]` jobs."""
    return "\n".join(_Model(problem, lengths).lines()) + "\n"


def _sum(terms: Iterable[str]) -> str:
    return " + ".join(terms) or "0"


def _all(conditions: Iterable[str]) -> str:
    return " & ".join(conditions) or "true"


class _Model:
    def __init__(self, problem: Problem, lengths: list[int]) -> None:
        self.problem, self.question, self.chain = problem, problem.question, problem.declared
        self.lengths, self.size = lengths, len(lengths)
        self.is_transient = problem.question.kind not in LONG_RUN_KINDS
        self.names = [f"{'qx'[at >= self.size]}{at}" for at in range(len(self.chain.coordinates))]
        self.start = [*self.question.start, *[0] * (len(self.names) - self.size)]
        for latch in self.chain.latches:
            self.start[latch.coordinate] = int(self.start[latch.watch] >= latch.on)
        # The random parts of the start, each with its copies. The long run needs none.
        self.draws = []
        for draw in self.chain.draws if self.is_transient else ():
            at = draw.copies.coordinate
            copies = draw.copies.most if at is None else min(self.start[at], draw.copies.most)
            if len(draw.outcomes) == 1:
                self.start[draw.outcomes[0][1]] += copies * draw.outcomes[0][2]
            elif copies:
                self.draws.append((draw, copies))
        if self.draws and problem.question.kind == "overflow_within":
            detail = (
                "overflow_within cannot be exported where the first phase of a source or a "
                "service is random, because drawing it would take time in PRISM"
            )
            raise InvalidJob.at(("question", "kind"), "not_exportable", detail)

    def lines(self) -> Iterator[str]:
        properties, answer = self._properties()
        yield f"// The question {self.question.kind}, exported by rareq."
        yield from (f"// Property: {text}" for text in properties)
        yield f"// The answer is {answer}."
        yield from _ABSOLUTE_ERROR if self.question.kind == "overflow_within" else ()
        yield from ("", "ctmc", "")
        for at, name in enumerate(self.problem.network.names):
            limit = "truncation" if self._is_cut(at) else "capacity"
            yield f"const int MAX{at} = {self.lengths[at]}; // {limit} of {json.dumps(name)}"
        yield from ("", *self._formulas(), "", "module network")
        yield from (f"  {line}" for line in self._variables())
        yield ""
        yield from (f"  {line}" for line in (*self._draw_commands(), *self._commands()))
        yield from ("endmodule", "")
        if self.question.level:
            yield 'label "overflow" = reached;'
        if self.question.kind == "overflow":
            yield 'label "home" = begun & idle;'
        if self.question.kind == "paused":
            stops = self.chain.stops(self.question.targets[0])
            either = " | ".join(f"{self.names[at]} >= {least}" for at, least in stops)
            yield f'label "paused" = {either or "false"};'
        for name, rate in self._rewards().items():
            yield f'rewards "{name}" true : {rate}; endrewards'

    def _is_cut(self, node: int) -> bool:
        return self.lengths[node] != self.chain.coordinates[node].bound

    def _properties(self) -> tuple[list[str], str]:
        direct = {
            "overflow": 'P=? [ !"home" U "overflow" ]',
            "overflow_within": f'P=? [ F<={self.question.horizon!r} "overflow" ]',
            "time_to_overflow": 'R{"time"}=? [ F "overflow" ]',
            "tail": 'S=? [ "overflow" ]',
            "paused": 'S=? [ "paused" ]',
        }
        if self.question.kind in direct:
            return [direct[self.question.kind]], "its value"
        properties = [f'R{{"{name}"}}=? [ S ]' for name in self._rewards()]
        return properties, "the first over the second" if properties[1:] else "1 over its value"

    def _formulas(self) -> Iterator[str]:
        question = self.question
        yield f"formula total = {_sum(f'q{at}' for at in question.targets)};"
        if question.level:
            yield f"formula reached = total >= {question.level};"
        running = [f"d{at} = 0" for at in range(len(self.draws))] + ["!reached"] * self.is_transient
        if question.kind == "overflow":
            watched = question.targets if question.until == "nodes_empty" else range(self.size)
            yield f"formula idle = {_sum(f'q{at}' for at in watched)} = 0;"
            running.append("!(begun & idle)")
        yield f"formula running = {_all(running)};"
        for number, clock in enumerate(self.chain.clocks):
            yield f"formula pace{number} = {self._pace(clock)};"

    def _pace(self, clock: Clock) -> str:
        speed = repr(clock.speed)
        for rule in reversed(clock.overrides):
            speed = (
                f"({self.names[rule.coordinate]} >= {rule.threshold} ? {rule.speed!r} : {speed})"
            )
        factors = [speed, *([self._count(clock.count)] if clock.count else [])]
        for table in clock.tables:
            factors.append(_looked_up(self.names[table.coordinate], table.factors, 0))
        return " * ".join(factors)

    def _count(self, count: Count) -> str:
        text = str(count.most)
        if count.coordinate is not None:
            shift = f" - {-count.offset}" if count.offset else ""
            text = f"min({self.names[count.coordinate]}{shift}, {text})"
        text = " - ".join([text, *(self.names[at] for at in count.less)])
        return f"max({text}, 0)" if count.offset or count.less else text

    def _variables(self) -> Iterator[str]:
        for at, coordinate in enumerate(self.chain.coordinates):
            yield f"{self.names[at]} : [0..{self._most(at)}] init {self.start[at]};" + (
                f" // {coordinate.kind} at node {coordinate.node}" * (at >= self.size)
            )
        for number, (_, copies) in enumerate(self.draws):
            yield f"d{number} : [0..{copies}] init {copies};"
        if self.question.kind == "overflow":
            yield "begun : bool init false;"

    def _most(self, at: int) -> str:
        coordinate = self.chain.coordinates[at]
        is_length = coordinate.kind == Kind.LENGTH or coordinate.bound is None
        return f"MAX{coordinate.node}" if is_length else str(coordinate.bound)

    def _draw_commands(self) -> Iterator[str]:
        """The random phases of the start are drawn one by one, before anything moves."""
        for number, (draw, _) in enumerate(self.draws):
            guard = _all([*(f"d{earlier} = 0" for earlier in range(number)), f"d{number} > 0"])
            choices = (
                f"{share!r} : (d{number}' = d{number} - 1) & (x{at}' = x{at} + {change})"
                for share, at, change in draw.outcomes
            )
            yield f"[] {guard} -> {_sum(choices)};"

    def _transitions(self) -> Iterator[tuple[Transition, str, str]]:
        """Each with its guard and its rate, in the order of their numbers."""
        for number, clock in enumerate(self.chain.clocks):
            for value, case in enumerate(clock.cases):
                chosen = [] if clock.selector is None else [f"x{clock.selector} = {value}"]
                for each in case.transitions:
                    guards = (text for guard in each.guards for text in self._limits(guard))
                    guard = _all([f"pace{number} > 0", *chosen, *guards])
                    yield each, guard, f"{case.rate * each.share!r} * pace{number}"

    def _limits(self, condition: Condition) -> Iterator[str]:
        form = _sum(f"{f'{by} * ' * (by != 1)}{self.names[at]}" for at, by in condition.form)
        if condition.low is not None:
            yield f"{form} >= {condition.low}"
        if condition.high is not None:
            yield f"{form} <= {condition.high}"

    def _commands(self) -> Iterator[str]:
        for each, guard, rate in self._transitions():
            if each.edits:
                guards = ["running", guard, *self._room(each)]
                yield f"[] {_all(guards)} -> {rate} : {_all(self._updates(each))};"

    def _room(self, step: Transition) -> Iterator[str]:
        """A job that finds a queue at its truncation is lost, unless it would begin a service
        in phases there; then it does not come."""
        for at, change in step.edits:
            is_final = self.is_transient and at in self.question.targets
            if at < self.size and change > 0 and self._is_cut(at) and not is_final:
                phases = self.chain.service_phases[at]
                if phases and self.lengths[at] < self.problem.network.servers[at]:
                    yield f"q{at} + {change} <= MAX{at}"

    def _updates(self, step: Transition) -> Iterator[str]:
        after = {}
        for at, change in step.edits:
            after[at] = f"{self.names[at]} {'+-'[change < 0]} {abs(change)}"
            coordinate = self.chain.coordinates[at]
            if change > 0 and self._most(at).startswith("MAX") and self._is_cut(coordinate.node):
                after[at] = f"min({after[at]}, {self._most(at)})"
            yield f"({self.names[at]}' = {after[at]})"
        for latch in self.chain.latches:
            if length := after.get(latch.watch):
                name = self.names[latch.coordinate]
                kept = f"({length} > {latch.off} ? {name} : 0)"
                yield f"({name}' = ({length} >= {latch.on} ? 1 : {kept}))"
        if self.question.kind == "overflow":
            yield "(begun' = (begun | !idle))"

    def _rewards(self) -> dict[str, str]:
        """Rates in each state, whose means make up the answer."""
        kind, counters = self.question.kind, self.problem.counters
        if kind == "time_to_overflow":
            return {"time": "(running ? 1 : 0)"}
        if kind == "mean_sojourn":
            jobs = _sum(self.names[: self.size])
            return {"jobs": jobs, "admissions": self._rate(counters.admitted)}
        if kind == "loss":
            return {"losses": self._rate(counters.lost), "offered": self._rate(counters.offered)}
        if kind != "time_between_overflows":
            return {}
        terms, level = [], self.question.level
        for each, guard, rate in self._transitions():
            if (rise := sum(by for at, by in each.edits if at in self.question.targets)) > 0:
                terms.append(f"(!reached & total >= {level - rise} & {guard} ? {rate} : 0)")
        return {"crossings": _sum(terms)}

    def _rate(self, counter: Counter) -> str:
        steps = list(self._transitions())
        return _sum(f"({steps[at][1]} ? {by!r} * {steps[at][2]} : 0)" for at, by in counter)


def _looked_up(name: str, factors: tuple[float, ...], first: int) -> str:
    """The factor for the variable's value, by halving, so that a long table nests little."""
    if len(factors) == 1:
        return repr(factors[0])
    half = len(factors) // 2
    lower, upper = (
        _looked_up(name, factors[:half], first),
        _looked_up(name, factors[half:], first + half),
    )
    return f"({name} < {first + half} ? {lower} : {upper})"
