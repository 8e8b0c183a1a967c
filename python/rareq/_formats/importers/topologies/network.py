"""From a topology and its demands to a network: a link for each direction, a flow for each path."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from rareq._formats.importers.draft import Draft, loosely, reject, unique_names
from rareq._formats.importers.topologies.model import Demand, Link, Topology
from rareq._formats.importers.topologies.quantities import Quantity, as_quantity, unit_of
from rareq._formats.importers.topologies.routing import PathsTo
from rareq._model import limits
from rareq._model.base import show, suggest
from rareq._model.units import Dimension, read_amount


@dataclass(frozen=True)
class Options:
    """What the user says beside the files."""

    size: float | str | Mapping[str, Any] | None = None
    bandwidth: float | str | None = None
    unit: str | None = None


def build(topology: Topology, options: Options, draft: Draft) -> None:
    draft.require_no_faults()
    links, routers = _directed(topology, draft), topology.routers
    demands = _between_ids(topology, draft)
    _fill_bandwidths(links, options, draft)
    has_units = _settle_units(links, demands, options, draft)
    names = unique_names(
        link.name or f"{routers[link.source]}>{routers[link.target]}" for link in links
    )
    for name, link in zip(names, links, strict=True):
        fields = {field: quantity.written() for field, quantity in link.quantities.items()}
        ends = [routers[link.source], routers[link.target]]
        draft.add({"name": name, **fields, "ends": ends}, link.place)
    with draft.reading("--size"):
        size = _size(options.size, has_units)
    draft.require_no_faults()
    for name, demand, path, share in _routed(demands, links, routers, draft):
        flow = {"name": name, "path": [names[at] for at in path], "size": size}
        draft.add(flow | {"rate": demand.rate.written(share)}, demand.place, "flows")


def _directed(topology: Topology, draft: Draft) -> list[Link]:
    links: list[Link] = []
    for link in topology.links:
        with draft.reading(link.place):
            for end in (link.source, link.target):
                if end not in topology.routers:
                    reject(_no_router(end, topology.routers), "unknown_node")
        if link.source == link.target:
            draft.pass_over("links from a router to itself", link.place)
        elif link.is_directed:
            links.append(link)
        else:
            back = replace(link, source=link.target, target=link.source)
            links += (replace(way, name=None) for way in (link, back))
    draft.require_no_faults()
    if not 0 < len(links) <= limits.NODES:
        detail = f"the topology has {len(links):,} links, counting each direction"
        reject(f"{detail}; 1 to {limits.NODES:,} are accepted", "out_of_range")
    return links


def _no_router(name: str, known: Iterable[str]) -> str:
    return f"no router is named {show(name)}; {suggest(name, known)}"


def _between_ids(topology: Topology, draft: Draft) -> list[Demand]:
    """The demands that cross a link. All of them go by names, or all by ids: never by a mixture."""
    ids = list(topology.routers)
    by_name = {name: key for key, name in topology.routers.items()}
    spellings = Counter(map(loosely, by_name))
    by_likeness = {loosely(n): key for n, key in by_name.items() if spellings[loosely(n)] == 1}
    ends = {end for each in topology.demands for end in (each.source, each.target)}
    found = {
        end: by_name.get(end) or by_likeness.get(loosely(end))
        for end in ends
        if isinstance(end, str)
    }
    if (topology.prefers_ids or not all(found.values())) and found.keys() <= set(ids):
        found = {end: end for end in found}

    def router(end: str | int) -> str:
        if isinstance(end, str):
            return found[end] or reject(_no_router(end, by_name), "unknown_node")
        if end >= len(ids):
            reject(f"the routers are numbered 0 to {len(ids) - 1}; got {end}", "unknown_node")
        return ids[end]

    demands = []
    for demand in topology.demands:
        with draft.reading(demand.place):
            source, target = router(demand.source), router(demand.target)
            if source != target:
                demands.append(replace(demand, source=source, target=target))
            elif demand.rate.number:
                draft.pass_over("demands from a router to itself", demand.place)
    draft.require_no_faults()
    return demands


def _fill_bandwidths(links: list[Link], options: Options, draft: Draft) -> None:
    lacking = [link for link in links if "bandwidth" not in link.quantities]
    places = list(dict.fromkeys(link.place for link in lacking))
    if options.bandwidth is None:
        if lacking:
            label = f" (its label is {show(lacking[0].label)})" if lacking[0].label else ""
            more = f", nor have {len(places) - 1} more" if len(places) > 1 else ""
            detail = f"{places[0]}: this link has no speed{label}{more}"
            reject(f'{detail}; give one for such links: --bandwidth "10 Gb/s"', "missing_bandwidth")
        return
    with draft.reading("--bandwidth"):
        bandwidth = as_quantity(options.bandwidth, Dimension.BANDWIDTH)
        if not bandwidth.number:
            reject("it must be above 0", "out_of_range")
        for link in lacking:
            link.quantities = {"bandwidth": bandwidth} | link.quantities
    draft.require_no_faults()
    if len(lacking) < len(links):
        given = f"{len(lacking)} of the {len(links)} links"
        draft.note(f"--bandwidth went to {given}; the others keep the speed that the file gives")


def _settle_units(links: list[Link], demands: list[Demand], options: Options, draft: Draft) -> bool:
    """Whether the network has units. A bare number beside one with a unit could mean anything."""
    with draft.reading("--unit"):
        unit = unit_of(options.unit, Dimension.BANDWIDTH) if options.unit else ""
    draft.require_no_faults()

    def completed(quantity: Quantity) -> Quantity:
        return Quantity(quantity.number, quantity.unit or unit)

    for link in links:
        link.quantities["bandwidth"] = completed(link.quantities["bandwidth"])
    for demand in demands:
        demand.rate = completed(demand.rate)
    given = [(link.place, *each) for link in links for each in link.quantities.items()]
    given += ((demand.place, "rate", demand.rate) for demand in demands)
    bare = next((each for each in given if each[2].number and not each[2].unit), None)
    measured = next((each for each in given if each[2].unit), None)
    if bare and measured:
        place, field, quantity = bare
        advice = "write it in the value or in the heading"
        if field in ("bandwidth", "rate"):
            advice += ", or say it with --unit Mb/s"
        other = f"the {measured[1]} {show(measured[2].written())} has one"
        detail = f"{place}: the {field} {quantity.number:g} has no unit, but {other}; {advice}"
        reject(detail, "ambiguous")
    if bare:
        draft.note(
            "the numbers have no unit, so bandwidths and rates are in bytes per unit of time; "
            "--unit Mb/s would say otherwise"
        )
    return not bare


def _size(size: float | str | Mapping[str, Any] | None, has_units: bool) -> Any:
    """A bare size is in bytes, as those of IMIX are."""
    if size is None or str(size).casefold() == "imix":
        return "imix"
    if isinstance(size, Mapping):
        if not isinstance(values := size.get("values"), list | tuple):
            reject("give imix, one size, or values with weights", "invalid_type")
        return {**size, "values": [_size(value, has_units) for value in values]}
    if isinstance(size, str) and size[:1].isalpha():
        reject(f'give imix, or a size such as "1500 B"; got {show(size)}', "invalid_type")
    quantity = as_quantity(size, Dimension.SIZE, "B", mark=None)
    if not quantity.number:
        reject("it must be above 0", "out_of_range")
    return (
        quantity.written()
        if has_units
        else float(read_amount(str(quantity.written()), Dimension.SIZE))
    )


def _routed(
    demands: list[Demand], links: list[Link], routers: Mapping[str, str], draft: Draft
) -> Iterator[tuple[str, Demand, tuple[int, ...], float]]:
    """Each flow's name, its demand, its links and its share of the demand."""
    paths_to = cache(lambda target: PathsTo(target, links))
    names: list[str] = []
    flows: list[tuple[Demand, tuple[int, ...], float]] = []
    for demand in demands:
        source, target = str(demand.source), str(demand.target)
        count = paths_to(target).count(source)
        if len(flows) + count > limits.FLOWS:
            detail = f"with this demand, the shortest paths number more than {limits.FLOWS:,}"
            advice = "give fewer demands, or weights that leave fewer ties"
            reject(f"{demand.place}: {detail}; {advice}", "out_of_range")
        with draft.reading(demand.place):
            if demand.rate.number and not count:
                ends = f"from {show(routers[source])} to {show(routers[target])}"
                reject(f"no path leads {ends}", "no_path")
            name = demand.name or f"{routers[source]}>{routers[target]}"
            names += [name] if count == 1 else (f"{name}/{at}" for at in range(count))
            flows += ((demand, *path) for path in paths_to(target).paths(source))
    return ((name, *flow) for name, flow in zip(unique_names(names), flows, strict=True))
