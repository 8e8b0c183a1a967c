"""A result for people: one summary, set as text for a terminal or as HTML for a notebook."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rareq._model.render.table import axis_names
from rareq._model.render.text import printable

if TYPE_CHECKING:
    from rareq._model.result import PathPiece, Result

QUANTITIES = {
    "overflow": "Overflow probability",
    "overflow_within": "Probability of overflow by the horizon",
    "tail": "Share of time at or above the level",
    "loss": "Loss probability",
    "time_between_overflows": "Mean time between overflows",
    "mean_sojourn": "Mean sojourn time",
    "stability": "Largest stable load factor",
    "decay": "Decay rate",
    "size_buffer": "Smallest buffer",
    "max_load": "Largest load factor",
    "tune_threshold": "Best threshold",
}
SEARCHED = {"size_buffer": "buffer size", "max_load": "load factor", "tune_threshold": "threshold"}
_OUTCOMES = {"zero": "0 (proved)", "no_hits": "unknown (no hits)"}
_SOLVED_DIGITS = 7
_MOST_ROWS = 60


@dataclass(frozen=True)
class _Summary:
    headline: str
    facts: list[tuple[str, str]]
    # The first row holds the headings.
    table: list[list[str]]
    warnings: list[str]


def number(plain: float | None, log10: float | None = None, digits: int = 4) -> str:
    """A figure, from its logarithm where a double cannot hold it."""
    if isinstance(plain, int):
        return str(plain)
    if plain is not None:
        return f"{plain:.{digits}g}"
    if log10 is None:
        return "?"
    exponent = math.floor(log10)
    mantissa, _, carry = f"{10 ** (log10 - exponent):.{digits - 1}e}".partition("e")
    return f"{mantissa}e{exponent + int(carry):+03d}"


def label(value: Any) -> str:
    """A value of a sweep's axis."""
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:59] + "…"


def _digits(result: Result) -> int:
    """Two digits beyond those that the error leaves certain."""
    if result.outcome == "no_hits":
        return 3
    if not result.relative_error:
        return _SOLVED_DIGITS
    return min(max(2 - math.floor(math.log10(result.relative_error) + 0.5), 3), _SOLVED_DIGITS)


def answer(result: Result) -> str:
    if result.outcome == "no_hits" and (result.curve is not None or not result.effort.runs):
        return "unknown (stopped early)"
    if result.outcome != "value":
        return _OUTCOMES.get(result.outcome, result.outcome)
    return number(result.estimate, result.log10_estimate, _digits(result))


def _span(result: Result) -> str:
    ends, digits = result.interval, _digits(result)
    if ends is None:
        return ""
    low, high = number(ends.low, ends.log10_low, digits), number(ends.high, ends.log10_high, digits)
    if high == "?":
        return "" if low == "?" else f"at least {low}"
    return f"at most {high}" if low == "?" else f"{low} to {high}"


def _facts(result: Result) -> list[tuple[str, str]]:
    confidence = result.interval.confidence if result.interval else None
    effort, achieved, method = result.effort, result.achieved, result.method
    work = f"{effort.runs:,} runs, {effort.transitions:,} transitions, " if effort.runs else ""
    stop = "" if result.stopped_by in ("solved", None) else f"{result.stopped_by}"
    facts = {
        f"{100 * confidence:.12g}% interval" if confidence else "bounds": _span(result),
        "relative error": f"{100 * result.relative_error:.3g}%" if result.relative_error else "",
        "achieved": f"{achieved.kind} {answer(achieved)}" if achieved else "",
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
    span = "" if is_solved and result.reliable else _span(result)
    return [answer(result), span, result.method.name, " ".join(remarks)]


def _table(result: Result) -> list[list[str]]:
    headings = ["estimate", "interval", "method", "remark"]
    if result.points is not None:
        table = [[*axis_names(result), *headings]]
        for point in result.points:
            failed = ["failed", "", "", point.error.detail if point.error else ""]
            table.append(
                [*map(label, point.values), *(_cells(point.result) if point.result else failed)]
            )
    elif result.curve:
        headings[0] = result.curve[0].result.kind
        table = [[SEARCHED.get(result.kind, "value"), "cost", "mean sojourn", *headings]]
        for each in result.curve:
            cost = "" if each.cost is None else number(each.cost, digits=6)
            delay = answer(each.mean_sojourn) if each.mean_sojourn else ""
            table.append([number(each.value, digits=10), cost, delay, *_cells(each.result)])
    elif result.path:
        table = [["path to (lengths / level)", "duration", "arrival rates", "service rates"]]
        table += map(_piece, result.path)
    else:
        return []
    used = [at for at in range(len(table[0])) if any(row[at] for row in table[1:])]
    return [[row[at] for at in used] for row in table]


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


def _summary(result: Result) -> _Summary:
    if result.points is None:
        headline = f"{QUANTITIES.get(result.kind, result.kind)}: {answer(result)}"
    else:
        headline = f"Sweep of {len(result.points)} points"
    table = _table(result)
    if (hidden := len(table) - 1 - _MOST_ROWS) > 0:
        half = _MOST_ROWS // 2
        table[1 + half : -half] = [[f"({hidden} more)"] + [""] * (len(table[0]) - 1)]
    warnings = [f"{warning.code}: {warning.message}" for warning in result.warnings]
    return _Summary(headline, _facts(result), table, warnings)


def _aligned(table: list[list[str]]) -> list[str]:
    table = [[printable(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in table]


def as_text(result: Result) -> str:
    summary = _summary(result)
    blocks = [
        [printable(summary.headline), *_aligned([list(fact) for fact in summary.facts])],
        _aligned(summary.table),
        [printable(f"warning {warning}") for warning in summary.warnings],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _escaped(text: str) -> str:
    return printable(text).translate({ord(letter): f"&#{ord(letter)};" for letter in "&<>"})


def as_html(result: Result) -> str:
    summary = _summary(result)

    def cells(tag: str, *texts: str) -> str:
        return "".join(f'<{tag} style="text-align:left">{_escaped(t)}</{tag}>' for t in texts)

    facts = "".join(
        f"<tr>{cells('th', name)}{cells('td', text)}</tr>" for name, text in summary.facts
    )
    parts = [f"<p><strong>{_escaped(summary.headline)}</strong></p><table>{facts}</table>"]
    if summary.table:
        body = "".join(f"<tr>{cells('td', *row)}</tr>" for row in summary.table[1:])
        head = cells("th", *summary.table[0])
        parts.append(f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>")
    parts += (
        f'<p style="border-left:4px solid #d97706;padding-left:.6em">{_escaped(warning)}</p>'
        for warning in summary.warnings
    )
    return f"<div>{''.join(parts)}</div>"
