"""Valid jobs from a seed. Each has a few features, and stretches a few things to their limits."""

import itertools
import random
from contextlib import suppress
from typing import Any

import rareq
from rareq._model import limits
from rareq._model.faults import parse
from rareq._model.job import METHOD_NAMES

Document = dict[str, Any]

STRETCHES = ("nodes", "level", "servers", "phases", "rules", "flows", "copies", "tables")
STRETCHES += ("trace", "rates", "scale", "load", "spread")
_ON_ANY = ("capacity", "delay", "discipline", "breakdown", "pool")
_ON_SERVERS = ("servers", "speeds", "service", "arrivals", "batch", "slowdown", "abandon", "block")
_ON_LINKS = ("buffer", "pause", "arrivals", "batch")
# The feature without which a stretch would change nothing.
_NEEDS = {"servers": "servers", "phases": "service", "flows": "flows", "copies": "flows"}
_WITH_LEVEL = ("overflow", "overflow_within", "time_to_overflow", "tail", "time_between_overflows")
_OTHER_KINDS = ("loss", "delay", "delay_quantile", "paused", "mean_sojourn", "stability", "decay")
_STUDIES = ("size_buffer", "size_servers", "max_load", "tune_threshold", "report")
KINDS = _WITH_LEVEL + _OTHER_KINDS + _STUDIES


def draw(seed: int, most_flows: int, stop: Document) -> rareq.Job:
    """The first of this seed's jobs that the model accepts."""
    for attempt in itertools.count():
        job = _Draw(random.Random(f"{seed}:{attempt}"), most_flows).job()
        with suppress(rareq.InvalidJob):
            return parse(rareq.Job, job | {"seed": seed, "stop": stop})
    raise AssertionError


class _Draw:
    def __init__(self, chance: random.Random, most_flows: int) -> None:
        self.chance, self.pick, self.most_flows = chance, chance.choice, most_flows
        self.stretched = set(chance.sample(STRETCHES, self.pick([1, 1, 2, 2, 3])))
        self.has_links = chance.random() < 0.35
        known = _ON_ANY + (_ON_LINKS if self.has_links else (*_ON_SERVERS, "flows"))
        self.features = set(chance.sample(known, self.pick([0, 0, 1, 1, 2, 4])))
        self.features |= {_NEEDS[each] for each in self.stretched & _NEEDS.keys()}
        if "rules" in self.stretched:
            self.features |= {"pause", "slowdown"}
        if self.stretched & {"trace", "tables"}:
            self.features |= {"arrivals", self.pick(["speeds", "batch", "service"])}
        self.names = [f"n{at}" for at in range(self.size("nodes", 4, limits.NODES))]
        self.level = self.size("level", 30, limits.LENGTH) + 1
        self.level = min(self.level, limits.LENGTH)
        self.unit = self.pick([1e-24, 1e24]) if "scale" in self.stretched else 1.0
        extreme = "load" in self.stretched
        self.load = self.pick([1e-9, 0.999999, 1, 1.5] if extreme else [0.2, 0.5, 0.8])
        # Large tables are few, so that a job stays within some ten megabytes.
        self.entries_left = 300_000

    def size(self, what: str, ordinary: int, most: int) -> int:
        if what not in self.stretched:
            return self.chance.randint(1, ordinary)
        return self.pick([most, max(round(most ** self.chance.uniform(0.4, 1)), 1)])

    def entries(self, what: str, most: int, power: int = 1) -> int:
        count = self.size(what, 3, most) if self.entries_left > 0 else 2
        self.entries_left -= count**power
        return count

    def rate(self, usual: float = 1.0) -> float:
        decades = 12 if "rates" in self.stretched and self.chance.random() < 0.3 else 0.1
        rate = usual * self.unit * 10 ** self.chance.uniform(0, decades)
        return min(max(rate, limits.SMALLEST_RATE), limits.LARGEST_RATE)

    def uses(self, feature: str) -> bool:
        return feature in self.features and self.chance.random() < 0.8

    def some(self, names: list[str]) -> list[str]:
        return self.pick([names, names[-1:], [self.pick(names)]])

    def law(self) -> Document:
        scv = self.pick([1e-6, 1e6] if "spread" in self.stretched else [0.5, 3])
        kinds = ["erlang", "phase_type"]
        if "phases" not in self.stretched:
            kinds += ["hyperexponential", "deterministic", "gamma", "lognormal", "weibull"]
        match kind := self.pick([*kinds, "empirical"]):
            case "erlang":
                return {"kind": kind, "stages": self.size("phases", 3, limits.PHASES)}
            case "phase_type":
                n = self.entries("phases", limits.PHASES, power=2)
                rows = [[0.5 * (j == i + 1) - (j == i) for j in range(n)] for i in range(n)]
                return {"kind": kind, "initial": [1] + [0] * (n - 1), "generator": rows}
            case "empirical":
                return {"kind": kind, "values": self.table(1, 50)}
            case "deterministic":
                return {"kind": kind}
        return {"kind": kind, "scv": max(scv, 1) if kind == "hyperexponential" else scv}

    def table(self, low: int, high: int) -> list[int]:
        return [
            self.chance.randint(low, high) for _ in range(self.entries("tables", limits.VALUES))
        ]

    def source(self, rate: float, size: float = 1) -> Document:
        """Arrivals at about this rate."""
        fields: Document = {}
        if self.uses("batch"):
            values = self.table(1, limits.BATCH if "tables" in self.stretched else 4)
            fields, rate = {"batch": {"values": values}}, rate * len(values) / sum(values)
        if not self.uses("arrivals"):
            return fields | {"arrival_rate": rate}
        kinds = ["mmpp", "map", "renewal", "periodic"] + ["on_off", "trace"] * (not fields)
        kind = "trace" if "trace" in self.stretched and not fields else self.pick(kinds)
        slow = rate * (1e-6 if "spread" in self.stretched else 0.1)
        process: Document = {"period": 1 / rate}
        if kind in ("mmpp", "map"):
            n = max(self.entries("phases", limits.PHASES, power=2), 2)
            rates = [2 * rate * (i + 0.5) / n for i in range(n)]
            ring = [[slow * (j == (i + 1) % n) for j in range(n)] for i in range(n)]
            d1 = [[rates[i] * (j == i) for j in range(n)] for i in range(n)]
            d0 = [[ring[i][j] - (rates[i] + slow) * (j == i) for j in range(n)] for i in range(n)]
            process = (
                {"d0": d0, "d1": d1} if kind == "map" else {"rates": rates, "switch_rates": ring}
            )
        elif kind == "renewal":
            process = {"rate": rate, "gaps": self.law()}
        elif kind == "on_off":
            process = {"peak": 4 * rate * size, "mean_on": 1 / slow, "mean_off": 3 / slow}
        elif kind == "trace":
            length = self.entries("trace", limits.TRACE)
            process = {"gaps": [self.chance.expovariate(rate) for _ in range(length)]}
        return fields | {"arrivals": {"kind": kind, **process}}

    def node(self, at: int) -> Document:
        node: Document = {"name": self.names[at]}
        if self.uses("capacity"):
            node["capacity"] = self.level
        if self.uses("delay"):
            node["delay"] = self.pick([1, 1e6 if "spread" in self.stretched else 5]) / self.rate()
        if self.uses("breakdown"):
            node["breakdown"] = {"failure_rate": self.rate(1e-3), "repair_rate": self.rate(0.1)}
        if self.uses("discipline"):
            drr = {"discipline": "drr", "quanta": [self.pick([1, 1500])] * limits.PRIORITIES}
            node |= self.pick([{"discipline": "priority"}, drr])
        others = [name for name in self.names[at + 1 : at + 20] if name != node["name"]]
        watched = [self.pick(others) for _ in range(self.size("rules", 1, limits.RULES)) if others]
        return node | (self.link(watched) if self.has_links else self.server(at, watched, node))

    def link(self, watched: list[str]) -> Document:
        link: Document = {"bandwidth": self.rate(1_000)}
        if self.uses("buffer"):
            link["buffer"] = 1_500 * self.level
        if self.uses("pause"):
            rule = {"xoff": 800 * self.level, "xon": 400 * self.level, "delay": 1 / self.rate()}
            link["pause"] = [rule | {"watch": name} for name in watched]
        return link

    def server(self, at: int, watched: list[str], node: Document) -> Document:
        server: Document = {"service_rate": self.rate()}
        if at == 0:
            server |= self.source(self.load * self.unit / (1 + ("flows" in self.features)))
        if at + 1 < len(self.names):
            server["routes"] = {self.names[at + 1]: 1}
        elif self.chance.random() < 0.2:
            server["routes"] = {self.names[0]: 0.1}
        if self.uses("servers"):
            count = self.size("servers", 4, limits.SERVERS)
            server["servers"] = self.pick([count, count, "infinite"])
            server["service_rate"] = self.rate(self.pick([1, 1 / count]))
        elif self.uses("speeds"):
            server["speeds"] = self.table(1, 3)
        if self.uses("service"):
            server["service"] = self.law()
        if self.uses("abandon"):
            server["abandon_rate"] = self.rate(0.01)
        if self.uses("block"):
            server |= {"when_full": "block", "capacity": node.get("capacity", self.level)}
        if self.uses("slowdown"):
            latch = self.pick([{}, {"resume_threshold": self.level // 4}])
            rule = {"threshold": self.level // 2 + 1, **latch}
            slowed = server["service_rate"] * self.pick([0, 0.9])
            server["slowdown"] = [
                rule | {"watch": name, "service_rate": slowed} for name in watched
            ]
        return server

    def flows(self) -> list[Document]:
        number, flows = self.size("flows", 3, self.most_flows), []
        for at in range(number):
            first = self.chance.randrange(len(self.names))
            hops = self.chance.randint(1, max(10_000 // number, 2))
            count = self.size("copies", 1, limits.COPIES)
            flow = {"name": f"f{at}", "path": self.names[first : first + hops], "count": count}
            if "discipline" in self.features:
                flow["priority"] = self.chance.randrange(self.pick([2, limits.PRIORITIES]))
            if self.has_links:
                flow["size"] = self.pick([1_000, "imix", {"values": self.table(40, 1_500)}])
            share = self.load * self.unit / (number * count * (2 - self.has_links))
            flow |= self.source(max(share, 1e-28), 1_000 if self.has_links else 1)
            if flow.get("arrivals", {}).get("kind") == "trace":
                flow["count"] = 1
            flows.append(flow)
        return flows

    def question(self, flows: list[str]) -> Document:
        kind = self.pick(KINDS + ("overflow", "tail", "loss") * 2)
        nodes, one = {"nodes": self.some(self.names)}, {"nodes": [self.pick(self.names)]}
        whose = self.pick([one, {"flows": self.some(flows)}]) if flows else one
        level, time = {"level": self.level}, self.level / self.unit
        height = self.pick([level, {"backlog": 1e3 * self.level}]) if self.has_links else level
        at_most = {"at_most": self.pick([1e-3, 1e-9, 1e-300])}
        given = {self.pick(self.names): self.level // 2}
        start = {"start": self.pick([None, None, given, "stationary", "steady_state"])}
        measure = self.pick([{"measure": "tail", **level}, {"measure": "loss"}])
        costs = {"node": self.names[0], "overflow_cost": 1, "delay_cost": 1}
        fields: dict[str, Document] = {
            "overflow": nodes | level | start,
            "overflow_within": nodes | level | start | {"horizon": time},
            "time_to_overflow": nodes | level | start,
            "tail": nodes | height,
            "time_between_overflows": nodes | level,
            "loss": self.pick([nodes, whose]) | {"cause": self.pick(["full", "any"])},
            "delay": self.pick([whose, {}])
            | {"exceeds": time, "part": self.pick(["total", "wait"])},
            "delay_quantile": whose | at_most,
            "paused": one,
            "decay": nodes | level,
            "size_buffer": one | at_most | {"measure": self.pick(["loss", "tail", "overflow"])},
            "size_servers": one | at_most | measure,
            "max_load": nodes | at_most | measure,
            "tune_threshold": nodes | level | costs,
            "report": at_most | {"flows": self.pick([None, "all"]) if flows else None},
        }
        return {"kind": kind, **fields.get(kind, {})}

    def job(self) -> Document:
        network: Document = {"nodes": [self.node(at) for at in range(len(self.names))]}
        if self.has_links or "flows" in self.features:
            network["flows"] = self.flows()
        if self.uses("pool"):
            room = {"buffer": 1_500 * self.level} if self.has_links else {"capacity": self.level}
            pool = {"name": "pool", "nodes": self.some(self.names), **room}
            network["pools"] = [pool | self.pick([{}, {"alpha": 2}])]
        question = self.question([flow["name"] for flow in network.get("flows", [])])
        general = ("exact", "monte_carlo", "windows" if self.has_links else "guided")
        is_classical = not self.has_links and self.features <= {"servers", "slowdown"}
        named = METHOD_NAMES if is_classical else general
        return {
            "network": network,
            "question": question,
            "method": self.pick(["auto", self.pick(named)]),
            "explain": self.chance.random() < 0.1,
            "sensitivity": self.chance.random() < 0.05,
            "metadata": {"stretched": sorted(self.stretched), "features": sorted(self.features)},
        }
