"""The checks that tie a question to its network, and a job's units to each other."""

from collections.abc import Iterator
from itertools import islice

from rareq._errors import Location, pointer_to
from rareq._model import limits
from rareq._model.arrivals import Map, Mmpp, OnOff, Renewal
from rareq._model.base import Model, refuse, show
from rareq._model.flow import Flow
from rareq._model.laws import Phased
from rareq._model.network import Network, require_name
from rareq._model.question import (
    DelayQuantile,
    MaxLoad,
    Question,
    Range,
    SizeBuffer,
    SizeServers,
    TuneThreshold,
)
from rareq._model.units import Amount, Dimension


def check(network: Network, question: Question) -> None:
    network.require_arrivals(("network",))
    _check_names(network, question)
    _check_start(network, question)
    _check_sought(network, question)
    _check_rules(network, question)
    _check_range(network, question)
    _check_units(network, question)


def sought_dimension(network: Network, question: Question) -> Dimension | None:
    """What a search looks for, where that is no count and no factor."""
    if isinstance(question, DelayQuantile):
        return Dimension.TIME
    if not isinstance(question, SizeBuffer) or question.measure == "overflow":
        return None
    names = set(question.nodes)
    for pool in (pool for pool in network.pools if pool.name == question.pool):
        if pool.capacity is not None:
            return None
        names = set(pool.nodes)
    are_links = all(node.is_link for node in network.nodes if node.name in names)
    return Dimension.SIZE if are_links else None


def has_units(network: Network) -> bool:
    """Every node has a rate or a bandwidth, and a job has units everywhere or nowhere."""
    first = network.nodes[0]
    return getattr(first.bandwidth or first.service_rate, "text", None) is not None


def _check_names(network: Network, question: Question) -> None:
    for field, what in (("nodes", "node"), ("flows", "flow")):
        names = getattr(question, field, None)
        known, seen = {part.name: part for part in getattr(network, field)}, set()
        for at, name in enumerate(names if isinstance(names, list) else ()):
            require_name(what, name, known, ("question", field, at))
            if name in seen:
                refuse(("question", field, at), "duplicate_name", f"{show(name)} is listed twice")
            seen.add(name)
            if field == "flows":
                _require_sending(known[name], ("question", field, at))


def _require_sending(flow: Flow, where: Location) -> None:
    if flow.is_silent:
        refuse(where, "starved", f"{show(flow.name)} sends nothing; give it a positive rate")


def _check_start(network: Network, question: Question) -> None:
    nodes = {node.name: node for node in network.nodes}
    start = getattr(question, "start", None)
    lengths = start if isinstance(start, dict) else {}
    for name, length in lengths.items():
        require_name("node", name, nodes, ("question", "start", name))
        capacity = nodes[name].capacity
        if capacity is not None and length > capacity:
            detail = f"{show(name)} starts with {length} jobs; its capacity is {capacity}"
            refuse(("question", "start", name), "out_of_range", detail)
    for pool in network.pools:
        held = sum(lengths.get(name, 0) for name in pool.nodes)
        if pool.capacity is not None and held > pool.capacity:
            detail = f"{show(pool.name)} starts with {held} jobs; its capacity is {pool.capacity}"
            refuse(("question", "start"), "out_of_range", detail)
    phases = getattr(question, "start_phases", None)
    if phases is None:
        return
    if isinstance(start, str):
        detail = f'"start": "{start}" draws the phases too; give lengths, or no start_phases'
        refuse(("question", "start_phases"), "conflict", detail)
    for at, name in enumerate(phases.down or ()):
        place = ("question", "start_phases", "down", at)
        require_name("node", name, nodes, place)
        if not nodes[name].breakdown:
            refuse(place, "conflict", f"{show(name)} has no breakdown, so it cannot be down")
    flows = {flow.name: flow for flow in network.flows}
    for name, copies in phases.flows.items():
        where = ("question", "start_phases", "flows", name)
        require_name("flow", name, flows, where)
        _require_sending(flows[name], where)
        count, wanted = flows[name].count, _phase_count(flows[name].arrivals)
        if len(copies) != wanted or sum(copies) != count:
            detail = (
                f"{show(name)} has {count} copies in {wanted} phases; "
                f"got {sum(copies)} copies in {len(copies)}"
            )
            refuse(where, "wrong_shape", detail)


def _phase_count(process: object) -> int:
    if isinstance(process, Mmpp | Map):
        return len(process.stationary())
    if isinstance(process, Renewal) and isinstance(process.gaps, Phased):
        return len(process.gaps.phases()[0])
    return 2 if isinstance(process, OnOff) else 1


def _check_sought(network: Network, question: Question) -> None:
    nodes = {node.name: node for node in network.nodes}
    sized = question.pool if isinstance(question, SizeBuffer) else None
    if sized is not None:
        require_name("pool", sized, [pool.name for pool in network.pools], ("question", "pool"))
    for at, pool in enumerate(network.pools):
        if pool.buffer is None and pool.capacity is None and pool.name != sized:
            detail = f"the pool {show(pool.name)} needs a buffer or a capacity"
            refuse(("network", "pools", at, "buffer"), "missing_field", detail)
    if isinstance(question, TuneThreshold):
        require_name("node", question.node, nodes, ("question", "node"))
        count = len(list(nodes[question.node].rules()))
        if count != 1:
            detail = f"{show(question.node)} must have one slowdown rule; it has {count}"
            refuse(("question", "node"), "conflict", detail)
    if isinstance(question, SizeServers):
        node = nodes[question.nodes[0]]
        if node.is_link or node.speeds:
            detail = f"{show(node.name)} has no count of servers: it has "
            detail += "a bandwidth" if node.is_link else "speeds"
            refuse(("question", "nodes", 0), "conflict", detail)
    if getattr(question, "backlog", None) is not None:
        for at, name in enumerate(getattr(question, "nodes", None) or ()):
            if not nodes[name].is_link:
                detail = f"{show(name)} is a server, which counts jobs; give level, not backlog"
                refuse(("question", "nodes", at), "conflict", detail)


def _check_rules(network: Network, question: Question) -> None:
    level = getattr(question, "level", None)
    level_is_sought = isinstance(question, SizeBuffer) and question.measure != "loss"
    for at, node in enumerate(network.nodes):
        for place, rule in node.rules():
            where = ("network", "nodes", at, *place)
            if rule.threshold is None and level is None:
                if level_is_sought:
                    continue
                detail = "threshold_fraction needs a question with a level; give a threshold"
                refuse((*where, "threshold_fraction"), "conflict", detail)
            threshold = rule.threshold_at(level)
            if rule.resume_threshold is not None and rule.resume_threshold >= threshold:
                detail = (
                    f"resume_threshold must be below the threshold, {threshold}; "
                    f"got {rule.resume_threshold}"
                )
                refuse((*where, "resume_threshold"), "out_of_range", detail)
            watches_itself = rule.watch == node.name and threshold <= 1
            if rule.service_rate == 0 and (threshold == 0 or watches_itself):
                detail = f"no job can leave {show(node.name)}: this rule always stops it"
                refuse((*where, "service_rate"), "no_exit", detail)


def _check_range(network: Network, question: Question) -> None:
    dimension = sought_dimension(network, question)
    for end, value in getattr(question, "search", None) or ():
        if value is None:
            continue
        where = ("question", "search", end)
        if getattr(value, "dimension", None) not in (None, dimension):
            detail = f"{end} must be {dimension or 'a bare number'}; got {show(value)}"
            refuse(where, "invalid_type", detail)
        if dimension is None and value > limits.LENGTH:
            detail = f"{end} must be less than or equal to {limits.LENGTH}; got {show(value)}"
            refuse(where, "out_of_range", detail)
        if dimension is None and not isinstance(question, MaxLoad) and not value.is_integer():
            detail = f"{end} is a count, so it must be a whole number; got {show(value)}"
            refuse(where, "invalid_type", detail)


def _check_units(network: Network, question: Question) -> None:
    measures = sought_dimension(network, question) is not None
    found: dict[bool, tuple[Location, Amount]] = {}
    for field, part in (("network", network), ("question", question)):
        for place, amount in _amounts(part, (field,), measures):
            found.setdefault(amount.text is None, (place, amount))
    if len(found) == 2:
        (bare_place, bare), (place, amount) = found[True], found[False]
        detail = (
            f"{show(bare)} has no unit, but {pointer_to(place)} has one, {show(amount)}; give a "
            "unit to every time, rate, size and bandwidth, or to none"
        )
        refuse(bare_place, "mixed_units", detail)


def _amounts(part: object, place: Location, in_range: bool) -> Iterator[tuple[Location, Amount]]:
    """The quantities that decide whether a job has units: a bare 0 does not."""
    if isinstance(part, Amount):
        if part or part.text:
            yield place, part
    elif isinstance(part, list) and part and isinstance(part[0], Amount):
        # A trace has millions, and the first with a unit and the first without say it all.
        with_unit = (at for at, item in enumerate(part) if item.text)
        bare = (at for at, item in enumerate(part) if item and not item.text)
        for at in (*islice(with_unit, 1), *islice(bare, 1)):
            yield (*place, at), part[at]
    elif isinstance(part, list) and part and not isinstance(part[0], str):
        for at, item in enumerate(part):
            yield from _amounts(item, (*place, at), in_range)
    elif isinstance(part, Model) and (in_range or not isinstance(part, Range)):
        for field, value in vars(part).items():
            if value is not None:
                yield from _amounts(value, (*place, field), in_range)
