"""A second oracle, for the wider model on finite networks. It shares no code with rareq.

Nothing is lumped: a state lists each job with its flow, each copy of a source with its phase,
and the blocked jobs in their order. Service phases are those of the first oracle.
"""

import math
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve

from tests.exact.oracle import Oversized, put, service_phases

# A served job that waits for room has this in place of a phase.
BLOCKED = -1


class State(NamedTuple):
    # For each node, its jobs in service as (phase, flow), and the flows of those that wait.
    serving: tuple
    waiting: tuple
    # For each node, the (feeder, flow) of the jobs that wait for room there.
    lines: tuple
    phases: tuple
    down: tuple

    def length(self, at):
        return len(self.serving[at]) + len(self.waiting[at])


def matrices(part):
    """D0 and D1."""
    given = part.get("arrivals") or {"kind": "poisson"}
    if given["kind"] == "map":
        return np.array(given["d0"], float), np.array(given["d1"], float)
    if given["kind"] == "renewal":
        initial, generator = service_phases(given["gaps"])
        return given["rate"] * generator, given["rate"] * np.outer(-generator.sum(axis=1), initial)
    arriving = np.diag(given.get("rates", [part.get("arrival_rate", 0)]))
    switches = np.array(given.get("switch_rates", [[0]]), float)
    return switches - np.diag(switches.sum(axis=1)) - arriving, arriving


def stationary(generator):
    balance = sparse.lil_array(generator.T)
    balance[0] = 1
    return np.atleast_1d(spsolve(balance.tocsc(), np.eye(1, balance.shape[0])[0]))


class Model:
    def __init__(self, network):
        self.nodes, self.pools = network["nodes"], network.get("pools", [])
        self.index = {node["name"]: at for at, node in enumerate(self.nodes)}
        self.flows = {flow["name"]: flow for flow in network.get("flows", [])}
        self.services = [service_phases(node.get("service")) for node in self.nodes]
        # The jobs that follow routes are the flow "".
        self.sources = [("", at, node) for at, node in enumerate(self.nodes)]
        for name, flow in self.flows.items():
            self.sources += [(name, self.index[flow["path"][0]], flow)] * flow.get("count", 1)
        self.matrices = [matrices(part) for _, _, part in self.sources]

    def servers(self, at):
        count = self.nodes[at].get("servers", 1)
        return math.inf if count == "infinite" else count

    def fits(self, state, at):
        name, length = self.nodes[at]["name"], state.length(at)
        for pool in (pool for pool in self.pools if name in pool["nodes"]):
            free = pool["capacity"] - sum(state.length(self.index[n]) for n in pool["nodes"])
            if free <= 0 or ("alpha" in pool and length >= Fraction(str(pool["alpha"])) * free):
                return False
        return length < self.nodes[at].get("capacity", math.inf)

    def joined(self, state, at, flow):
        return state._replace(waiting=put(state.waiting, at, (*state.waiting[at], flow)))

    def served(self, state, at, old=None, new=None):
        jobs = [*state.serving[at], *([new] if new else [])]
        if old:
            jobs.remove(old)
        return state._replace(serving=put(state.serving, at, tuple(sorted(jobs))))

    def settled(self, state):
        """The states, with their chances, once blocked jobs have moved and servers are busy."""
        for at, line in enumerate(state.lines):
            if line and self.fits(state, at):
                feeder, flow = line[0]
                state = self.served(state, feeder, (BLOCKED, flow))
                state = self.joined(state._replace(lines=put(state.lines, at, line[1:])), at, flow)
                return self.settled(state)
        for at, queue in enumerate(state.waiting):
            if queue and len(state.serving[at]) < self.servers(at):
                rest = state._replace(waiting=put(state.waiting, at, queue[1:]))
                return [
                    (chance * share, after)
                    for phase, chance in enumerate(self.services[at][0])
                    if chance
                    for share, after in self.settled(self.served(rest, at, None, (phase, queue[0])))
                ]
        return [(1.0, state)]

    def speed(self, state, at):
        node = self.nodes[at]
        rules = [r for r in node.get("slowdown", []) if self.is_on(state, r)]
        rate = min((rule["service_rate"] for rule in rules), default=node["service_rate"])
        speeds = node.get("speeds", [1])
        return rate * speeds[min(state.length(at), len(speeds)) - 1] * (not state.down[at])

    def is_on(self, state, rule):
        return state.length(self.index[rule["watch"]]) >= rule["threshold"]

    def next_hops(self, at, flow):
        if flow:
            path = [*map(self.index.get, self.flows[flow]["path"]), None]
            return {path[path.index(at) + 1]: 1}
        routes = {self.index[to]: share for to, share in self.nodes[at].get("routes", {}).items()}
        return routes | {None: round(1 - sum(routes.values()), 14)}

    def events(self, state):
        """Each with its rate, its state, and what happens to jobs, as (what, node, flow)."""
        for number, (flow, at, part) in enumerate(self.sources):
            silent, arriving = (matrix[state.phases[number]] for matrix in self.matrices[number])
            batch = part.get("batch", {"values": [1], "weights": [1]})
            for phase, (quiet, rate) in enumerate(zip(silent, arriving, strict=True)):
                moved = state._replace(phases=put(state.phases, number, phase))
                yield quiet, moved, []
                for size, weight in zip(batch["values"], batch["weights"], strict=True):
                    after, marks = moved, [("born", at, flow), ("offered", at, flow)] * size
                    for _ in range(size):
                        fits = self.fits(after, at)
                        marks.append(("admitted" if fits else "full", at, flow))
                        after = self.joined(after, at, flow) if fits else after
                    yield rate * weight / sum(batch["weights"]), after, marks
        for at, node in enumerate(self.nodes):
            if rates := node.get("breakdown"):
                rate = rates["repair_rate" if state.down[at] else "failure_rate"]
                yield rate, state._replace(down=put(state.down, at, not state.down[at])), []
            for place, flow in enumerate(queue := state.waiting[at]):
                shorter = put(state.waiting, at, queue[:place] + queue[place + 1 :])
                marks = [("abandoned", at, flow)]
                yield node.get("abandon_rate", 0), state._replace(waiting=shorter), marks
            for job in (job for job in state.serving[at] if job[0] != BLOCKED):
                yield from self.services_of(state, at, job)

    def services_of(self, state, at, job):
        (phase, flow), left = job, self.served(state, at, job)
        row = self.speed(state, at) * self.services[at][1][phase]
        for later, rate in enumerate(row):
            yield rate, self.served(left, at, None, (later, flow)), []
        ending = -row.sum() if -row.sum() > -1e-12 * row[phase] else 0
        for to, share in self.next_hops(at, flow).items():
            after, marks = left, [] if to is None else [("offered", to, flow)]
            if to is not None and (to == at or self.fits(left, to)):
                after = self.joined(left, to, flow)
            elif to is not None and self.nodes[to].get("when_full") == "block":
                after = self.served(left, at, None, (BLOCKED, flow))
                after = after._replace(lines=put(state.lines, to, (*state.lines[to], (at, flow))))
            elif to is not None:
                marks.append(("full", to, flow))
            yield ending * share, after, marks

    def starts(self, lengths):
        laws = [enumerate(stationary(silent + arriving)) for silent, arriving in self.matrices]
        for rates in (
            node.get("breakdown", {"failure_rate": 0, "repair_rate": 1}) for node in self.nodes
        ):
            down = rates["failure_rate"] / sum(rates.values())
            laws.append([(False, 1 - down), (True, down)] if down else [(False, 1)])
        none, count, law = ((),) * len(lengths), len(self.sources), {}
        for drawn in product(*laws):
            values, chances = zip(*drawn, strict=True)
            waiting = tuple(("",) * length for length in lengths)
            for share, state in self.settled(
                State(none, waiting, none, values[:count], values[count:])
            ):
                law[state] = law.get(state, 0) + share * math.prod(chances)
        return law


def answer(job, most_states=1_500):
    model, question = Model(job["network"]), job["question"]
    kind, level, start = question["kind"], question.get("level", 1), question.get("start", {})
    targets = [model.index[name] for name in question.get("nodes", [])]
    given = {} if isinstance(start, str) else start
    starts = model.starts([given.get(name, 0) for name in model.index])
    states, numbers, steps = list(starts), {state: at for at, state in enumerate(starts)}, []
    for origin, state in enumerate(states):
        if origin > most_states:
            raise Oversized
        for rate, moved, marks in (event for event in model.events(state) if event[0] > 0):
            for share, after in model.settled(moved):
                if numbers.setdefault(after, len(states)) == len(states):
                    states.append(after)
                steps.append((origin, numbers[after], rate * share, marks))
    origins, ends, rates, marks = zip(*steps, strict=True)
    origins, ends, rates, size = np.array(origins), np.array(ends), np.array(rates), len(states)
    generator = sparse.coo_array((rates, (origins, ends)), shape=(size, size)).toarray()
    generator -= np.diag(generator.sum(axis=1))
    lengths = np.array([[state.length(at) for at in range(len(model.nodes))] for state in states])
    full = lengths[:, targets].sum(axis=1) >= level

    if kind in ("overflow", "overflow_within", "time_to_overflow"):
        law = np.array([starts.get(state, 0) for state in states])
        law = stationary(generator) if start == "steady_state" else law
        if not full.any():
            return math.inf if kind == "time_to_overflow" else 0.0
        inner, hits = generator[~full][:, ~full], generator[~full][:, full].sum(axis=1)
        if kind == "time_to_overflow":
            return float(law[~full] @ np.linalg.solve(-inner, np.ones(len(inner))))
        if kind == "overflow_within":
            killed = np.block([[inner, hits[:, None]], [np.zeros(len(inner) + 1)]])
            return float(law[full].sum() + law[~full] @ expm(question["horizon"] * killed)[:-1, -1])
        home = lengths[~full].sum(axis=1) == 0
        inner[np.ix_(~home, home)] = 0
        return float(law[full].sum() + law[~full] @ np.linalg.solve(-inner, hits))

    law = stationary(generator)
    flows = law[origins] * rates

    def rate_of(kinds, nodes=None, named=None):
        def counts(what, at, flow):
            return what in kinds and (not nodes or at in nodes) and (not named or flow in named)

        return flows @ [sum(counts(*mark) for mark in each) for each in marks]

    if kind == "tail":
        return float(law[full].sum())
    if kind == "paused":
        rules = [r for r in model.nodes[targets[0]].get("slowdown", []) if not r["service_rate"]]
        return float(law @ [any(model.is_on(state, rule) for rule in rules) for state in states])
    if kind == "time_between_overflows":
        crossings = flows[~full[origins] & full[ends]].sum()
        return 1 / crossings if crossings else math.inf
    if kind == "mean_sojourn":
        return float(law @ lengths.sum(axis=1)) / rate_of(["admitted"])
    cause, named = question.get("cause", "full"), question.get("flows")
    lost = rate_of(["full", "abandoned"] if cause == "any" else [cause], targets, named)
    if named or question.get("per") == "job":
        return lost / rate_of(["born"], None, named)
    return lost and lost / rate_of(["offered"], targets)
