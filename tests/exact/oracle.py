"""Answers a job by building its chain state by state. It shares no code with rareq.

A state is (lengths, arrival phases, phases of the jobs in service, which rules are on).
A node with no capacity turns jobs away at `cut`, so compare two cuts before trusting a value.
"""

import math
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import splu
from scipy.stats import poisson


class NoSteadyState(Exception):
    """The network can get where it never empties again."""


class Oversized(Exception):
    """The chain has more states than the oracle was allowed."""


class Step(NamedTuple):
    rate: float
    state: tuple
    # The node that a job tries to enter, whether it comes from outside, and whether it is lost.
    into: int | None = None
    outside: bool = False
    lost: bool = False


def service_phases(shape):
    """The initial law and generator of a service time with mean 1."""
    kind = shape["kind"] if shape else "exponential"
    if kind == "erlang":
        size = shape["stages"]
        initial, generator = np.eye(size)[0], np.eye(size, k=1) - np.eye(size)
    elif kind == "hyperexponential":
        first = (1 + math.sqrt((shape["scv"] - 1) / (shape["scv"] + 1))) / 2
        initial = np.array([first, 1 - first])
        generator = -np.diag(initial)
    elif kind == "phase_type":
        initial, generator = np.array(shape["initial"]), np.array(shape["generator"], dtype=float)
    else:
        initial, generator = np.ones(1), -np.eye(1)
    return initial, generator * (initial @ np.linalg.inv(-generator)).sum()


def source_phases(node, factor):
    """The arrival rates, switch rates and stationary law of a node's source."""
    source = node.get("arrivals") or {"rates": [node.get("arrival_rate", 0)], "switch_rates": [[0]]}
    switches = np.array(source["switch_rates"], dtype=float)
    balance = (switches - np.diag(switches.sum(axis=1))).T
    balance[0] = 1
    law = np.linalg.solve(balance, np.eye(len(balance))[0])
    return factor * np.array(source["rates"]), switches, law


def put(values, at, value):
    return (*values[:at], value, *values[at + 1 :])


class Model:
    """The transitions of a network."""

    def __init__(self, network, level, cut):
        self.nodes, self.cut = network["nodes"], cut
        self.index = {node["name"]: at for at, node in enumerate(self.nodes)}
        self.sources = [source_phases(node, network.get("load_factor", 1)) for node in self.nodes]
        self.services = [service_phases(node.get("service")) for node in self.nodes]
        self.servers = [node.get("servers", 1) for node in self.nodes]
        self.rules = []
        for at, node in enumerate(self.nodes):
            rules = node.get("slowdown", [])
            for rule in rules if isinstance(rules, list) else [rules]:
                on = rule.get("threshold")
                if on is None:
                    on = math.ceil(Fraction(str(rule["threshold_fraction"])) * level)
                off = rule.get("resume_threshold", on - 1)
                self.rules.append((at, self.index[rule["watch"]], on, off, rule["service_rate"]))

    def state(self, lengths, sources, serving, were_on):
        are_on = tuple(
            lengths[watch] >= on or (was_on and lengths[watch] > off)
            for (_, watch, on, off, _), was_on in zip(self.rules, were_on, strict=True)
        )
        return lengths, sources, serving, are_on

    def fill_servers(self, lengths, serving):
        """Each way, with its probability, in which idle servers take up waiting jobs."""
        for at, (length, busy) in enumerate(zip(lengths, serving, strict=True)):
            if len(busy) < min(length, self.servers[at]):
                for phase, chance in enumerate(self.services[at][0]):
                    if chance > 0:
                        more = put(serving, at, tuple(sorted((*busy, phase))))
                        for rest, filled in self.fill_servers(lengths, more):
                            yield chance * rest, filled
                return
        yield 1.0, serving

    def starts(self, lengths):
        law = {}
        for sources in product(*(range(len(rates)) for rates, _, _ in self.sources)):
            chance = math.prod(each[2][at] for each, at in zip(self.sources, sources, strict=True))
            for share, serving in self.fill_servers(lengths, ((),) * len(lengths)):
                state = self.state(lengths, sources, serving, [False] * len(self.rules))
                law[state] = law.get(state, 0) + chance * share
        return law

    def steps(self, state):
        lengths, sources, serving, are_on = state

        def moved(rate, lengths, serving, into, outside=False):
            lost = False
            if into is not None:
                capacity = self.nodes[into].get("capacity")
                lost = lengths[into] == capacity
                if lengths[into] < (self.cut if capacity is None else capacity):
                    lengths = put(lengths, into, lengths[into] + 1)
            for share, filled in self.fill_servers(lengths, serving):
                after = self.state(lengths, sources, filled, are_on)
                yield Step(rate * share, after, into, outside, lost)

        for at, node in enumerate(self.nodes):
            rates, switches, _ = self.sources[at]
            yield from moved(rates[sources[at]], lengths, serving, at, outside=True)
            for phase, rate in enumerate(switches[sources[at]]):
                yield Step(rate, (lengths, put(sources, at, phase), serving, are_on))
            rules = zip(self.rules, are_on, strict=True)
            ruled = [rule[4] for rule, is_on in rules if is_on and rule[0] == at]
            speed = min(ruled, default=node["service_rate"])
            routes = {self.index[to]: share for to, share in node.get("routes", {}).items()}
            routes[None] = round(1 - sum(routes.values()), 14)
            for server, phase in enumerate(serving[at]):
                others = serving[at][:server] + serving[at][server + 1 :]
                row = speed * self.services[at][1][phase]
                for later, rate in enumerate(row):
                    changed = put(serving, at, tuple(sorted((*others, later))))
                    yield Step(rate, (lengths, sources, changed, are_on))
                ending = -row.sum() if -row.sum() > -1e-12 * row[phase] else 0
                shorter, freed = put(lengths, at, lengths[at] - 1), put(serving, at, others)
                for into, share in routes.items():
                    yield from moved(ending * share, shorter, freed, into)


class Chain:
    """The states that can be reached from `starts`, and the steps among them as arrays."""

    def __init__(self, model, starts, most_states):
        self.states = list(starts)
        self.number = {state: at for at, state in enumerate(self.states)}
        rows = []
        for origin, state in enumerate(self.states):
            if origin > most_states:
                raise Oversized
            for step in (step for step in model.steps(state) if step.rate > 0):
                if step.state not in self.number:
                    self.number[step.state] = len(self.states)
                    self.states.append(step.state)
                into = -1 if step.into is None else step.into
                rows.append((step.rate, origin, self.number[step.state], into, *step[3:]))
        columns = map(np.array, zip(*rows, strict=True))
        self.rate, self.origin, self.to, self.into, self.outside, self.lost = columns
        self.size = len(self.states)
        self.lengths = np.array([state[0] for state in self.states])

    def matrix(self, kept):
        entries = self.rate[kept], (self.origin[kept], self.to[kept])
        return sparse.csr_array(entries, shape=(self.size, self.size))

    def rate_of(self, kept):
        return np.bincount(self.origin[kept], self.rate[kept], self.size)

    def stationary(self):
        moving = self.origin != self.to
        rates = self.matrix(moving)
        if connected_components(rates, connection="strong")[0] > 1:
            raise NoSteadyState
        balance = (sparse.diags_array(self.rate_of(moving), dtype=float) - rates).T.tocsr()
        law = np.ones(self.size)
        if self.size > 1:
            law[1:] = solve(balance[1:, 1:], rates[[0]].toarray()[0, 1:])
        return law / law.sum()

    def reaching(self, full, home):
        """From each state, the chance to step into `full` before a step into `home`."""
        moving = (self.origin != self.to) & ~full[self.origin]
        hits = moving & full[self.to]
        going = moving & ~hits & ~(home[self.to] & ~home[self.origin])
        graph = sparse.block_array(
            [
                [self.matrix(going).T, sparse.csr_array((self.size, 1))],
                [sparse.csr_array(self.rate_of(hits)[None]), None],
            ]
        )
        hopeful = breadth_first_order(graph, self.size, return_predecessors=False)[1:]
        chances = full.astype(float)
        if len(hopeful):
            equations = (sparse.diags_array(self.rate_of(moving)) - self.matrix(going)).tocsr()
            chances[hopeful] = solve(equations[hopeful][:, hopeful], self.rate_of(hits)[hopeful])
        return chances

    def reaching_by(self, full, horizon):
        moving = ~full[self.origin]
        leaving = self.rate_of(moving)
        clock = leaving.max() + 1
        tick = (self.matrix(moving) + sparse.diags_array(clock - leaving)) / clock
        chances, total, mean = full.astype(float), 0.0, clock * horizon
        for weight in poisson.pmf(np.arange(int(mean + 12 * math.sqrt(mean)) + 200), mean):
            total, chances = total + weight * chances, tick @ chances
        return total


def solve(matrix, right):
    """Without pivoting, an M-matrix keeps its signs, and small values their relative accuracy."""
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve(right)


def answer(job, cut=30, most_states=200_000):
    question = job["question"]
    kind, level, start = question["kind"], question.get("level"), question.get("start") or {}
    model = Model(job["network"], level, cut)
    targets = [model.index[name] for name in question.get("nodes", [])]
    given = {} if start == "stationary" else start
    starts = model.starts(tuple(given.get(name, 0) for name in model.index))
    chain = Chain(model, starts, most_states)
    held, jobs = chain.lengths[:, targets].sum(axis=1), chain.lengths.sum(axis=1)

    if kind in ("overflow", "overflow_within"):
        home = (held if question.get("until") == "nodes_empty" else jobs) == 0
        if start == "stationary":
            law = chain.stationary() @ chain.matrix(home[chain.origin] & ~home[chain.to])
            law = law / (law.sum() or 1)
        else:
            law = np.array([starts.get(state, 0) for state in chain.states])
        if kind == "overflow":
            return float(law @ chain.reaching(held >= level, home))
        return float(law @ chain.reaching_by(held >= level, question["horizon"]))

    law = chain.stationary()

    def flow(kept):
        return float(law @ chain.rate_of(kept))

    if kind == "tail":
        return float(law[held >= level].sum())
    if kind == "time_between_overflows":
        crossings = flow((held[chain.origin] == level - 1) & (held[chain.to] == level))
        return 1 / crossings if crossings else math.inf
    if kind == "mean_sojourn":
        return float(law @ jobs) / (flow(chain.outside & ~chain.lost) or 1)
    entering = np.isin(chain.into, targets)
    offered = flow(chain.outside if question.get("per") == "job" else entering)
    return flow(entering & chain.lost) / (offered or 1)
