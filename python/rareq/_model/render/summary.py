"""What is said of a result: a headline, some facts, tables and warnings."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from rareq._model.render.display import (
    QUANTITIES,
    SEARCHED,
    answer,
    label,
    number,
    quantity,
    span,
)
from rareq._model.render.table import axis_names

if TYPE_CHECKING:
    from rareq._model.result import FlowRow, NodeRow, PathPiece, Ratio, Result

# The first row holds the headings.
_Table = list[list[str]]
_HEADINGS = ["estimate", "interval", "method", "remark"]
_MOST_ROWS = 60


class Summary(NamedTuple):
    headline: str
    facts: list[tuple[str, str]]
    tables: list[_Table]
    warnings: list[str]


def summary_of(result: Result) -> Summary:
    if result.points is not None:
        headline = f"Sweep of {len(result.points)} points"
    elif result.nodes is not None:
        headline = f"Report at {(result.details or {})['at_most']:g}, worst first"
    else:
        headline = f"{QUANTITIES.get(result.kind, result.kind)}: {answer(result)}"
    tables = [_trimmed(table) for table in _tables(result) if len(table) > 1]
    warnings = [f"{warning.code}: {warning.message}" for warning in result.warnings]
    return Summary(headline, _facts(result), tables, warnings)


def _facts(result: Result) -> list[tuple[str, str]]:
    confidence = result.interval.confidence if result.interval else None
    effort, achieved, method = result.effort, result.achieved, result.method
    work = f"{effort.runs:,} runs, {effort.transitions:,} transitions, " if effort.runs else ""
    stop = "" if result.stopped_by in ("solved", None) else f"{result.stopped_by}"
    surge = result.explanation.duration if result.explanation else None
    facts = {
        f"{100 * confidence:.12g}% interval" if confidence else "bounds": span(result),
        "relative error": f"{100 * result.relative_error:.3g}%" if result.relative_error else "",
        "achieved": f"{achieved.kind} {answer(achieved)}" if achieved else "",
        "surge": quantity(surge, _unit(result, "time")) + " long" if surge else "",
        "reliable": "yes" if result.reliable else "NO, see the warnings",
        "method": f"{method.name} ({method.reason})",
        "stopped by": stop and stop + ("" if result.target_met else " (target not met)"),
        "effort": f"{work}{effort.seconds:.2f} s",
        "seed": str(result.seed) if effort.runs else "",
    }
    return [(name, text) for name, text in facts.items() if text]


def _cells(result: Result) -> list[str]:
    is_solved = result.interval is not None and result.interval.confidence is None
    remarks = [] if result.reliable else ["unreliable:", *(each.code for each in result.warnings)]
    ends = "" if is_solved and result.reliable else span(result)
    return [answer(result), ends, result.method.name, " ".join(remarks)]


def _unit(result: Result, dimension: str) -> str | None:
    return (result.units or {}).get(dimension)


def _tables(result: Result) -> Iterator[_Table]:
    if result.points is not None:
        yield _sweep(result)
    elif result.curve:
        yield _curve(result)
    elif result.path:
        headings = ["path to (lengths / level)", "duration", "arrival rates", "service rates"]
        yield [headings, *map(_piece, result.path)]
    if result.nodes:
        headings = ["node", "load", "needed", "loss", "limit that would do", "remark"]
        yield [headings, *map(_node, result.nodes)]
    if result.flows:
        yield [["flow", "loss", "delay", "remark"], *map(_flow, result.flows)]
    if result.explanation:
        yield from _explanation(result)
    if result.sensitivities:
        yield _sensitivities(result)


def _trimmed(table: _Table) -> _Table:
    """Without its empty columns, nor the middle of a long one."""
    used = [at for at in range(len(table[0])) if any(row[at] for row in table[1:])]
    table = [[row[at] for at in used] for row in table]
    if (hidden := len(table) - 1 - _MOST_ROWS) > 0:
        half = _MOST_ROWS // 2
        table[1 + half : -half] = [[f"({hidden} more)"] + [""] * (len(used) - 1)]
    return table


def _sweep(result: Result) -> _Table:
    table = [[*axis_names(result), *_HEADINGS[:2], "ratio", *_HEADINGS[2:]]]
    for point in result.points or ():
        labels = point.labels or [None] * len(point.values)
        names = [name or label(value) for name, value in zip(labels, point.values, strict=True)]
        failed = ["failed", "", "", point.error.detail if point.error else ""]
        cells = _cells(point.result) if point.result else failed
        # Labels name designs, which are there to be compared.
        ratio = _ratio(point.ratio) if point.ratio and point.labels else ""
        table.append([*names, *cells[:2], ratio, *cells[2:]])
    return table


def _ratio(ratio: Ratio) -> str:
    low, high = number(ratio.low, digits=3), number(ratio.high, digits=3)
    return number(ratio.estimate, ratio.log10_estimate, 3) + f" ({low} to {high})" * (low != high)


def _curve(result: Result) -> _Table:
    curve = result.curve or []
    sought = SEARCHED.get(result.kind, "value")
    table = [[sought, "cost", "mean sojourn", curve[0].result.kind, *_HEADINGS[1:]]]
    for each in curve:
        cost = "" if each.cost is None else number(each.cost, digits=6)
        delay = answer(each.mean_sojourn) if each.mean_sojourn else ""
        value = quantity(each.value, result.unit, digits=7 if result.unit else 10)
        table.append([value, cost, delay, *_cells(each.result)])
    return table


def _piece(piece: PathPiece) -> list[str]:
    def by_node(values: dict[str, float]) -> str:
        return ", ".join(f"{name} {number(value)}" for name, value in values.items() if value)

    duration = "" if piece.duration is None else number(piece.duration)
    return [
        by_node(piece.end),
        duration,
        by_node(piece.arrival_rates),
        by_node(piece.service_rates),
    ]


def _figure(result: Result | None) -> str:
    """In a report, with the half-width of its interval as a share of it."""
    if result is None:
        return ""
    ends = result.interval
    if result.outcome != "value" or not (ends and ends.confidence and ends.high and ends.low):
        return answer(result, most_digits=4) if result.outcome != "no_hits" else span(result)
    spread = (ends.high - ends.low) / (ends.high + ends.low)
    return answer(result, most_digits=4) + f" ±{100 * spread:.2g}%" * (spread > 0)


def _remark(row: NodeRow | FlowRow, *figures: Result | None) -> str:
    if not getattr(row, "stable", True) or getattr(row, "load", 0) >= 1:
        return "overloaded"
    if row.error:
        return row.error.code
    doubts = [each.warnings[0].code for each in figures if each and not each.reliable]
    return " ".join(["unreliable:", *dict.fromkeys(doubts)]) if doubts else ""


def _node(row: NodeRow) -> list[str]:
    figures = row.needed, row.loss, row.limit
    return [row.name, f"{row.load:.3f}", *map(_figure, figures), _remark(row, *figures)]


def _flow(row: FlowRow) -> list[str]:
    return [row.name, _figure(row.loss), _figure(row.delay), _remark(row, row.loss, row.delay)]


def _explanation(result: Result) -> Iterator[_Table]:
    assert result.explanation
    yield [
        ["flow", "share of the surge", "times its usual rate"],
        *(
            [flow.name, f"{flow.share:.0%}", number(flow.rate / flow.usual_rate, digits=3)]
            for flow in result.explanation.flows
            if flow.usual_rate
        ),
    ]
    yield [
        ["hop", "wait of a late packet", "share"],
        *(
            [hop.name, quantity(hop.wait, _unit(result, "time"), digits=3), f"{hop.share:.0%}"]
            for hop in result.explanation.hops
        ),
    ]


def _sensitivities(result: Result) -> _Table:
    """The largest first, and none that cannot affect the answer."""
    felt = [each for each in result.sensitivities or () if each.low or each.high]
    table = [["1% more of", "changes the answer by", "interval"]]
    for each in sorted(felt, key=lambda each: -abs(each.elasticity)):
        low, high = f"{each.low:+.3g}%", f"{each.high:+.3g}%"
        name = ".".join(map(str, each.path[2:]))
        table.append([name, f"{each.elasticity:+.3g}%", f"{low} to {high}" * (low != high)])
    return table
