"""A job as a continuous-time Markov chain in the PRISM language, for PRISM and Storm.

Node i is the variable `qi`. Where it needs them, `ai` is its source's phase, `si_k` counts
its jobs in phase k of service, and `xi_r` says whether its rule r is latched on.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from rareq._compiled.chain.compile import FEATURES
from rareq._compiled.features import F, unserved
from rareq._compiled.problem import Problem
from rareq._compiled.question import LONG_RUN_KINDS
from rareq._core import Control
from rareq._errors import InvalidJob
from rareq._methods.exact.questions import sufficient_lengths
from rareq._model.faults import parse
from rareq._model.job import Job
from rareq._theory.steady_state import require_steady_state

_KINDS = ("overflow", "overflow_within", *sorted(LONG_RUN_KINDS))
# What a move adds to each variable, as signed terms.
_Changes = list[tuple[str, str]]

SERVES = FEATURES | {
    *(F.ASKS_OVERFLOW, F.ASKS_OVERFLOW_WITHIN, F.ASKS_TAIL, F.ASKS_LOSS),
    *(F.ASKS_TIME_BETWEEN_OVERFLOWS, F.ASKS_MEAN_SOJOURN),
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
    if problem.question.stationary_start:
        detail = 'a PRISM model has one initial state; give lengths in place of "stationary"'
        raise InvalidJob.at(("question", "start"), "not_exportable", detail)
    if why := unserved(problem.features, SERVES):
        raise InvalidJob.at(("network",), "not_exportable", f"the PRISM export fails: {why}")
    if problem.question.needs_steady_state:
        require_steady_state(problem)
    return model_text(problem, sufficient_lengths(problem, Control()))


def model_text(problem: Problem, lengths: list[int]) -> str:
    """The model in which node i holds at most `lengths[i]` jobs."""
    return "\n".join(_Model(problem, lengths).lines()) + "\n"


def _positive(values: list[float]) -> list[tuple[int, float]]:
    return [(at, value) for at, value in enumerate(values) if value > 0]


def _sum(terms: list[str]) -> str:
    return " + ".join(terms) or "0"


class _Model:
    def __init__(self, problem: Problem, lengths: list[int]) -> None:
        self.problem, self.nodes, self.lengths = problem, problem.kernel_nodes, lengths
        self.is_transient = problem.question.kind not in LONG_RUN_KINDS
        self.latches = [
            (f"x{at}_{index}", rule)
            for at, node in enumerate(self.nodes)
            for index, rule in enumerate(node["rules"])
            if rule["resume"] < rule["threshold"] - 1
        ]
        self.draws = list(self._draws())
        if self.draws and problem.question.kind == "overflow_within":
            detail = (
                "overflow_within cannot be exported where the first phase of a source or a "
                "service is random, because drawing it would take time in PRISM"
            )
            raise InvalidJob.at(("question", "kind"), "not_exportable", detail)

    def lines(self) -> Iterator[str]:
        problem = self.problem
        properties, answer = self._properties()
        yield f"// The question {problem.question.kind}, exported by rareq."
        yield from (f"// Property: {text}" for text in properties)
        yield f"// The answer is {answer}."
        yield from ("", "ctmc", "")
        for at, name in enumerate(problem.network.names):
            limit = (
                "capacity" if self.lengths[at] == problem.network.capacities[at] else "truncation"
            )
            yield f"const int MAX{at} = {self.lengths[at]}; // {limit} of {json.dumps(name)}"
        yield ""
        yield from self._formulas()
        yield from ("", "module network")
        yield from (f"  {line}" for line in self._variables())
        yield ""
        for guard, choices in self.draws:
            yield f"  [] {guard} -> {' + '.join(f'{rate!r} : {to}' for rate, to in choices)};"
        for at in range(problem.network.size):
            yield from (f"  {line}" for line in (*self._source(at), *self._service(at)))
        yield from ("endmodule", "")
        if problem.question.level:
            yield 'label "overflow" = reached;'
        if problem.question.kind == "overflow":
            yield 'label "home" = begun & idle;'
        for name, rate in self._rewards().items():
            yield f'rewards "{name}" true : {rate}; endrewards'

    def _properties(self) -> tuple[list[str], str]:
        kind = self.problem.question.kind
        if kind == "overflow":
            return ['P=? [ !"home" U "overflow" ]'], "its value"
        if kind == "overflow_within":
            return [f'P=? [ F<={self.problem.question.horizon!r} "overflow" ]'], "its value"
        if kind == "tail":
            return ['S=? [ "overflow" ]'], "its value"
        properties = [f'R{{"{name}"}}=? [ S ]' for name in self._rewards()]
        return properties, "the first over the second" if properties[1:] else "1 over its value"

    def _formulas(self) -> Iterator[str]:
        problem = self.problem
        yield f"formula total = {_sum([f'q{at}' for at in problem.question.targets])};"
        if problem.question.level:
            yield f"formula reached = total >= {problem.question.level};"
        running = [f"!({guard})" for guard, _ in self.draws] + ["!reached"] * self.is_transient
        if problem.question.kind == "overflow":
            watched = (
                problem.question.targets
                if problem.question.until == "nodes_empty"
                else range(problem.network.size)
            )
            yield f"formula idle = {_sum([f'q{at}' for at in watched])} = 0;"
            running.append("!(begun & idle)")
        yield f"formula running = {' & '.join(running) or 'true'};"
        for at, node in enumerate(self.nodes):
            speed = repr(node["service_rate"])
            rules = sorted(enumerate(node["rules"]), key=lambda each: -each[1]["service_rate"])
            for index, rule in rules:
                latched = rule["resume"] < rule["threshold"] - 1
                on = f"x{at}_{index}" if latched else f"q{rule['watch']} >= {rule['threshold']}"
                speed = f"({on} ? {rule['service_rate']!r} : {speed})"
            yield f"formula speed{at} = {speed};"

    def _variables(self) -> Iterator[str]:
        start = self.problem.question.start
        for at, node in enumerate(self.nodes):
            yield f"q{at} : [0..MAX{at}] init {start[at]};"
            if (count := len(node["arrivals"]["rates"])) > 1:
                # One more value stands for a phase that is still to be drawn.
                undrawn = count if self.is_transient else 0
                yield f"a{at} : [0..{max(undrawn, count - 1)}] init {undrawn};"
            firsts = _positive(node["service"]["initial"])
            for phase, name in enumerate(self._phases(at)):
                certain = len(firsts) == 1 and firsts[0][0] == phase
                busy = min(start[at], node["servers"]) if certain else 0
                yield f"{name} : [0..{node['servers']}] init {busy};"
        for name, rule in self.latches:
            yield f"{name} : bool init {json.dumps(start[rule['watch']] >= rule['threshold'])};"
        if self.problem.question.kind == "overflow":
            yield "begun : bool init false;"

    def _phases(self, at: int) -> list[str]:
        count = len(self.nodes[at]["service"]["initial"])
        return [f"s{at}_{phase}" for phase in range(count)] if count > 1 else []

    def _draws(self) -> Iterator[tuple[str, list[tuple[float, str]]]]:
        """The commands that draw the random phases of the start, before anything moves."""
        for at, node in enumerate(self.nodes if self.is_transient else []):
            if len(law := node["arrivals"]["stationary"]) > 1:
                yield f"a{at} = {len(law)}", [(p, f"(a{at}' = {k})") for k, p in _positive(law)]
            phases, firsts = self._phases(at), _positive(node["service"]["initial"])
            if len(firsts) > 1 and self.problem.question.start[at]:
                choices = [(p, f"({phases[k]}' = {phases[k]} + 1)") for k, p in firsts]
                yield f"{_sum(phases)} < min(q{at}, {node['servers']})", choices

    def _source(self, at: int) -> Iterator[str]:
        source = self.nodes[at]["arrivals"]
        for phase, rate in enumerate(source["rates"]):
            guard = f"a{at} = {phase}" if len(source["rates"]) > 1 else "true"
            if rate:
                entries = [(repr(rate * p), changes) for p, changes in self._entries(at)]
                yield self._command(f"{guard} & q{at} < MAX{at}", entries)
            for to, switch in _positive(source["switch_rates"][phase]):
                yield self._command(guard, [(repr(switch), [(f"a{at}", f"{to - phase:+}")])])

    def _service(self, at: int) -> Iterator[str]:
        node, phases = self.nodes[at], self._phases(at)
        service = node["service"]
        for phase, busy in enumerate(phases or [self._busy(at)]):
            choices, ended = [], [(busy, "-1")] if phases else []
            for to, rate in _positive(service["switch_rates"][phase]):
                choices.append((rate, [*ended, (phases[to], "+1")]))
            if rate := service["exit_rates"][phase]:
                choices += [(rate * p, ended + changes) for p, changes in self._departures(at)]
            paced = [(f"{rate!r} * {busy} * speed{at}", changes) for rate, changes in choices]
            yield self._command(f"{busy} > 0 & speed{at} > 0", paced)

    def _busy(self, at: int) -> str:
        return f"min(q{at}, {self.nodes[at]['servers']})"

    def _starts(self, at: int, condition: str) -> list[tuple[float, _Changes]]:
        """The first phase of a service that begins if `condition` holds."""
        phases, firsts = self._phases(at), _positive(self.nodes[at]["service"]["initial"])
        return [(p, [(phases[k], f"+({condition} ? 1 : 0)")] if phases else []) for k, p in firsts]

    def _entries(self, at: int) -> list[tuple[float, _Changes]]:
        room = f"q{at} < MAX{at}"
        starts = self._starts(at, f"{room} & q{at} < {self.nodes[at]['servers']}")
        return [(p, [(f"q{at}", f"+({room} ? 1 : 0)"), *changes]) for p, changes in starts]

    def _departures(self, at: int) -> Iterator[tuple[float, _Changes]]:
        node = self.nodes[at]
        following = self._starts(at, f"q{at} > {node['servers']}")
        leaving = [(p, [(f"q{at}", "-1"), *changes]) for p, changes in following]
        if node["exit"]:
            yield from ((node["exit"] * p, changes) for p, changes in leaving)
        for to, share in node["routes"]:
            if to == at:
                yield from ((share * p, changes) for p, changes in self._starts(at, "true"))
                continue
            for (p, left), (r, entered) in product(leaving, self._entries(to)):
                yield share * p * r, left + entered

    def _command(self, guard: str, choices: list[tuple[str, _Changes]]) -> str:
        updates = " + ".join(f"{rate} : {self._update(changes)}" for rate, changes in choices)
        return f"[] running & {guard} -> {updates};".replace(" & true", "")

    def _update(self, changes: _Changes) -> str:
        terms: dict[str, str] = defaultdict(str)
        for name, term in changes:
            terms[name] += f" {term[0]} {term[1:]}"
        parts = [f"({name}' = {name}{change})" for name, change in terms.items()]
        for name, rule in self.latches:
            if (watch := f"q{rule['watch']}") in terms:
                new = watch + terms[watch]
                on = f"{new} >= {rule['threshold']} | ({name} & {new} > {rule['resume']})"
                parts.append(f"({name}' = ({on}))")
        if self.problem.question.kind == "overflow":
            parts.append("(begun' = (begun | !idle))")
        return " & ".join(parts) or "true"

    def _rewards(self) -> dict[str, str]:
        """Rates in each state, whose long-run means make up the answer."""
        problem, nodes, targets = (
            self.problem,
            range(self.problem.network.size),
            self.problem.question.targets,
        )
        if problem.question.kind == "mean_sojourn":
            admitted = [f"(q{at} < MAX{at} ? {self._arrivals(at)} : 0)" for at in nodes]
            return {"jobs": _sum([f"q{at}" for at in nodes]), "admissions": _sum(admitted)}
        if problem.question.kind == "time_between_overflows":
            rest = [at for at in nodes if at not in targets]
            rates = _sum([f"(q{at} < MAX{at} ? {self._inflow(at, rest)} : 0)" for at in targets])
            return {"crossings": f"(total = {problem.question.level - 1} ? {rates} : 0)"}
        if problem.question.kind != "loss":
            return {}
        lost = [
            f"(q{at} = MAX{at} ? {self._inflow(at, [other for other in nodes if other != at])} : 0)"
            for at in targets
            if self.lengths[at] == problem.network.capacities[at]
        ]
        if problem.question.per == "job":
            return {"losses": _sum(lost), "arrivals": _sum([self._arrivals(at) for at in nodes])}
        attempts = [self._inflow(at, list(nodes)) for at in targets]
        return {"losses": _sum(lost), "attempts": _sum(attempts)}

    def _arrivals(self, at: int) -> str:
        rates = self.nodes[at]["arrivals"]["rates"]
        if len(rates) == 1:
            return repr(rates[0])
        return _sum([f"(a{at} = {phase} ? {rate!r} : 0)" for phase, rate in _positive(rates)])

    def _inflow(self, at: int, origins: list[int]) -> str:
        """The rate at which jobs come to a node from outside and from `origins`."""
        terms, shares = [self._arrivals(at)], self.problem.network.routing[:, at]
        for origin in np.intersect1d(np.flatnonzero(shares), origins).astype(int).tolist():
            busy = self._phases(origin) or [self._busy(origin)]
            for phase, rate in _positive(self.nodes[origin]["service"]["exit_rates"]):
                terms.append(f"{float(shares[origin]) * rate!r} * {busy[phase]} * speed{origin}")
        return _sum(terms)
