"""A job to start from, written out in any of the three formats."""

import json
import math
from typing import Any

from rareq._compiled.network import Network as ResolvedNetwork
from rareq._model.network import Network

_NETWORK = {
    "nodes": [
        {"name": "edge", "arrival_rate": 0.6, "service_rate": 1.5, "routes": {"core": 1}},
        {"name": "core", "service_rate": 1},
    ]
}
_LEVEL = 40
_HINTS = {
    "network": "Rates are per unit of time. A node may also have servers, capacity, slowdown, "
    "arrivals and service.",
    "question": "`rareq new KIND` shows each kind of question.",
    "stop": "A simulation ends at the first of these.",
}


def starter(kind: str, network: dict[str, Any] | None = None) -> dict[str, Any]:
    """A valid job that asks `kind` about the busiest node of `network`."""
    checked = Network.model_validate(network or _NETWORK)
    network = checked.model_dump(mode="json", exclude_unset=True)
    resolved = ResolvedNetwork(checked)
    nodes, at = network["nodes"], int(resolved.loads.argmax())
    name, level = nodes[at]["name"], nodes[at].get("capacity") or _LEVEL
    if kind in ("loss", "max_load"):
        nodes[at].setdefault("capacity", level)
    feeder = nodes[int(resolved.routing[:, at].argmax())]
    if kind == "tune_threshold":
        rule = {"watch": name, "threshold": math.ceil(level / 2)}
        feeder["slowdown"] = rule | {"service_rate": feeder["service_rate"] / 3}
    place, target = {"nodes": [name], "level": level}, {"nodes": [name], "measure": "loss"}
    fields: dict[str, dict[str, Any]] = {
        "overflow_within": place | {"horizon": 1000},
        "loss": {"nodes": [name]},
        "mean_sojourn": {},
        "stability": {},
        "size_buffer": target | {"at_most": 1e-9},
        "max_load": target | {"at_most": 1e-9},
        "tune_threshold": {"node": feeder["name"], **place, "overflow_cost": 100, "delay_cost": 1},
    }
    return {
        "network": network,
        "question": {"kind": kind, **fields.get(kind, place)},
        "stop": {"relative_error": 0.01, "max_seconds": 60},
    }


def as_json(job: dict[str, Any]) -> str:
    """A node to a line."""
    nodes = ",\n".join(f"    {_json(node)}" for node in job["network"]["nodes"])
    rest = "".join(f", {_json(k)}: {_json(v)}" for k, v in job["network"].items() if k != "nodes")
    parts = [f'  "network": {{"nodes": [\n{nodes}\n  ]{rest}}}']
    parts += (f"  {_json(key)}: {_json(value)}" for key, value in job.items() if key != "network")
    return "{\n" + ",\n".join(parts) + "\n}"


def as_yaml(job: dict[str, Any]) -> str:
    """Block style down to a node's fields, whose values are JSON and so YAML too."""
    lines = []
    for section, fields in job.items():
        lines += ["", f"# {_HINTS[section]}", f"{section}:"]
        for key, value in fields.items():
            if (section, key) != ("network", "nodes"):
                lines.append(f"  {key}: {_json(value)}")
                continue
            lines.append("  nodes:")
            for node in value:
                lines.append("    - " + "\n      ".join(f"{k}: {_json(node[k])}" for k in node))
    return "\n".join(lines[1:])


def as_toml(job: dict[str, Any]) -> str:
    lines = []
    for section, fields in job.items():
        nodes = fields["nodes"] if section == "network" else []
        lines += ["", f"# {_HINTS[section]}", f"[{section}]"]
        lines += (f"{key} = {_toml(value)}" for key, value in fields.items() if value is not nodes)
        for node in nodes:
            lines += ["", "[[network.nodes]]", *(f"{key} = {_toml(node[key])}" for key in node)]
    return "\n".join(lines[1:])


def _json(value: Any) -> str:
    """Also a YAML or TOML value, once the control characters that JSON allows are escaped."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() or c > "\uffff" else f"\\u{ord(c):04x}" for c in text)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_json(key)} = {_toml(value[key])}" for key in value) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else _json(value)
