"""Finds the nodes of a network that pose one and the same problem, such as equal ports."""

import json
from collections.abc import Collection
from typing import Any

from rareq._compiled.network import Network
from rareq._compiled.pruning import restricted

# Larger parts are seldom equal, and slow to compare.
_MOST_NODES = 64
_MOST_FLOWS = 256


def likeness(network: Network, name: str, part: Collection[int]) -> str | None:
    """The `part` of the network that can affect a node, with numbers in place of names.

    Two nodes with the same likeness behave alike. Others may too, and are not found.
    """
    if len(part) > _MOST_NODES or sum(s.path[0] in part for s in network.sources) > _MOST_FLOWS:
        return None
    kept = restricted(network, part)
    if len(kept.nodes) > len(part):
        return None
    nodes = sorted(kept.nodes, key=lambda node: node.name != name)
    number = {node.name: at for at, node in enumerate(nodes)}

    def numbered(fields: dict[str, Any]) -> str:
        fields = {key: value for key, value in fields.items() if key not in ("name", "ends")}
        for key in fields.keys() & {"slowdown", "pause"}:
            rules = fields[key] if isinstance(fields[key], list) else [fields[key]]
            fields[key] = [rule | {"watch": number[rule["watch"]]} for rule in rules if rule]
        if "routes" in fields:
            fields["routes"] = sorted((number[to], share) for to, share in fields["routes"].items())
        if "path" in fields:
            fields["path"] = [number[hop] for hop in fields["path"]]
        if "nodes" in fields:
            fields["nodes"] = sorted(number[member] for member in fields["nodes"])
        return json.dumps(fields)

    texts = [
        [numbered(each.model_dump(mode="json")) for each in parts]
        for parts in (nodes, kept.flows, kept.pools)
    ]
    # Packets that arrive at one instant queue in the order of their flows, which is that of
    # chance for every source but a trace; and a replay is never cut into parts.
    return json.dumps([texts[0], sorted(texts[1]), sorted(texts[2])])
