"""A job to start from, written out in any of the three formats."""

import json
import math
from typing import Any

from rareq._compiled.network import Network as ResolvedNetwork
from rareq._errors import InvalidJob
from rareq._model.base import show
from rareq._model.coherence import has_units
from rareq._model.network import Network
from rareq._model.units import Dimension, spell

_NETWORK = {
    "nodes": [
        {"name": "edge", "arrival_rate": 0.6, "service_rate": 1.5, "routes": {"core": 1}},
        {"name": "core", "service_rate": 1},
    ]
}
_LEVEL = 40
_AT_MOST = 1e-9
# The parts of a network that are written one to a line or a block.
_LISTS = ("nodes", "flows", "pools")
_HINTS = {
    "network": "A node is a server, with service_rate, or a link, with bandwidth. Give units, "
    'such as "200/s" or "10 Gb/s", everywhere or nowhere.',
    "question": "`rareq new KIND` shows each kind of question.",
    "stop": "A simulation ends at the first of these.",
}


def starter(kind: str | None, network: dict[str, Any] | None = None) -> dict[str, Any]:
    """A valid job that asks `kind` about the busiest node of `network`. Without a kind, a
    network of links gets a report, and any other an overflow."""
    draft = _Draft(network or _NETWORK)
    kind = kind or ("report" if draft.has_links else "overflow")
    question = {"kind": kind, **draft.fields_of(kind)}
    return {
        "network": draft.network,
        "question": question,
        "stop": {"relative_error": 0.05 if draft.has_links else 0.01, "max_seconds": 60},
    }


class _Draft:
    """A network that gains the limit or the rule that a question about it needs."""

    def __init__(self, given: dict[str, Any]) -> None:
        checked = Network.model_validate(given)
        self._has_units = has_units(checked)
        self.has_links = any(node.is_link for node in checked.nodes)
        self.network = checked.model_dump(mode="json", exclude_unset=True)
        if not checked.flows and not any(node.has_arrivals for node in checked.nodes):
            link = next(node for node in checked.nodes if node.bandwidth)
            rate = self._amount((link.bandwidth or 0) / 2, Dimension.BANDWIDTH)
            flow = {"name": "example", "path": [link.name], "rate": rate, "size": "imix"}
            self.network["flows"] = [flow]
            checked = Network.model_validate(self.network)
        self._resolved = ResolvedNetwork(checked)
        self._at = int(self._resolved.loads.argmax())

    def fields_of(self, kind: str) -> dict[str, Any]:
        if kind in ("size_servers", "tune_threshold"):
            self._at = self._busiest_server(kind)
        node = self._resolved.nodes[self._at]
        nodes, level = {"nodes": [node.name]}, node.capacity or _LEVEL
        place = nodes | {"level": level}
        target = nodes | {"measure": "loss", "at_most": _AT_MOST}
        if kind in ("loss", "max_load"):
            self._limit()
        if kind in ("paused", "tune_threshold"):
            feeder = self._hold_back(math.ceil(level / 2), stops=kind == "paused")
            tuning = {"node": feeder, **place, "overflow_cost": 100, "delay_cost": 1}
            return {"nodes": [feeder]} if kind == "paused" else tuning
        fields: dict[str, dict[str, Any]] = {
            "overflow_within": place | {"horizon": self._time(1000)},
            "tail": nodes | {"backlog": self._size(_LEVEL / 2)} if node.is_link else place,
            "loss": nodes,
            "delay": nodes | {"exceeds": self._time(_LEVEL)},
            "delay_quantile": nodes | {"at_most": _AT_MOST},
            "mean_sojourn": {},
            "stability": {},
            "size_buffer": target,
            "size_servers": target | {"measure": "delay", "exceeds": self._time(_LEVEL)},
            "max_load": target,
            "report": {"at_most": _AT_MOST},
        }
        return fields.get(kind, place)

    def _busiest_server(self, kind: str) -> int:
        nodes = self._resolved.nodes
        servers = [at for at, node in enumerate(nodes) if not node.is_link and not node.speeds]
        if not servers:
            detail = f"{kind} is asked of a node with servers, and this network has none"
            raise InvalidJob.at((), "conflict", detail)
        return max(servers, key=self._resolved.loads.__getitem__)

    def _limit(self) -> None:
        node = self.network["nodes"][self._at]
        if node.get("capacity") is None and node.get("buffer") is None:
            node |= {"buffer": self._size(_LEVEL)} if "bandwidth" in node else {"capacity": _LEVEL}

    def _hold_back(self, threshold: int, *, stops: bool) -> str:
        """Let the main feeder of the node slow down or stop for it; the feeder's name."""
        network, watch = self._resolved, self._resolved.nodes[self._at]
        feeders = [
            at
            for at in sorted(network.predecessors[self._at] - {self._at})
            if not network.nodes[at].is_link or (stops and watch.is_link)
        ]
        if stops and not feeders:
            detail = f"no node feeds the busiest one, {show(watch.name)}, so none can pause for it"
            raise InvalidJob.at((), "conflict", detail)
        at = max(feeders or [self._at], key=lambda each: network.routing[each, self._at])
        feeder = self.network["nodes"][at]
        if network.nodes[at].is_link:
            xoff, xon = self._size(threshold / 2), self._size(threshold / 4)
            feeder.setdefault("pause", {"watch": watch.name, "xoff": xoff, "xon": xon})
        else:
            rate = 0 if stops else self._amount(network.service_rates[at] / 3, Dimension.RATE)
            feeder["slowdown"] = {"watch": watch.name, "threshold": threshold, "service_rate": rate}
        return network.names[at]

    def _largest_packet(self) -> float:
        flows = self._resolved.flows.values()
        return max((f.sizes.values[-1] for f in flows if f.sizes and self._at in f.path), default=1)

    def _size(self, packets: float) -> float | str:
        return self._amount(packets * self._largest_packet(), Dimension.SIZE)

    def _time(self, services: float) -> float | str:
        node = self._resolved.nodes[self._at]
        rate = node.service_rate or (node.bandwidth or 0) / self._largest_packet()
        return self._amount(services / rate, Dimension.TIME)

    def _amount(self, value: float, dimension: Dimension) -> float | str:
        """To three digits, since it is there to be edited."""
        value = float(f"{value:.3g}")
        if self._has_units:
            return spell(value, dimension).replace(".0 ", " ")
        return int(value) if value.is_integer() and value < 1e15 else value


def as_json(job: dict[str, Any]) -> str:
    """A node, a flow or a pool to a line."""
    fields = (
        f"{_json(key)}: " + (_json_lines(value) if key in _LISTS and value else _json(value))
        for key, value in job["network"].items()
    )
    parts = [f'  "network": {{{", ".join(fields)}}}']
    parts += (f"  {_json(key)}: {_json(value)}" for key, value in job.items() if key != "network")
    return "{\n" + ",\n".join(parts) + "\n}"


def as_yaml(job: dict[str, Any]) -> str:
    """Block style down to the fields of a node, whose values are JSON and so YAML too."""
    lines = []
    for section, fields in job.items():
        lines += ["", f"# {_HINTS[section]}", f"{section}:"]
        lists = _lists_in(section, fields)
        for key, value in fields.items():
            lines.append(f"  {key}:" if key in lists else f"  {key}: {_json(value)}")
            for part in lists.get(key, ()):
                lines.append("    - " + "\n      ".join(f"{k}: {_json(part[k])}" for k in part))
    return "\n".join(lines[1:])


def as_toml(job: dict[str, Any]) -> str:
    lines = []
    for section, fields in job.items():
        lists = _lists_in(section, fields)
        lines += ["", f"# {_HINTS[section]}", f"[{section}]"]
        lines += (f"{key} = {_toml(value)}" for key, value in fields.items() if key not in lists)
        for name, parts in lists.items():
            for part in parts:
                lines += ["", f"[[network.{name}]]", *(f"{k} = {_toml(part[k])}" for k in part)]
    return "\n".join(lines[1:])


def _lists_in(section: str, fields: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    return {key: fields[key] for key in _LISTS if section == "network" and fields.get(key)}


def _json_lines(parts: list[dict[str, Any]]) -> str:
    return "[\n" + ",\n".join(f"    {_json(part)}" for part in parts) + "\n  ]"


def _json(value: Any) -> str:
    """Also a YAML or TOML value, once the control characters that JSON allows are escaped."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() or c > "\uffff" else f"\\u{ord(c):04x}" for c in text)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_json(key)} = {_toml(value[key])}" for key in value) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else _json(value)
