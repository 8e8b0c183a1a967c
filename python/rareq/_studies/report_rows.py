"""The rows of a report: made from the answers to its figures, ranked, and summed up."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from rareq._model.base import listing
from rareq._model.result import Failure, FlowRow, NodeRow, Notice, Result
from rareq._studies.procedure import Answer

RowT = TypeVar("RowT", NodeRow, FlowRow)
# Refusals that tell of the network, and are no fault of the report.
_FINDINGS = ("unstable", "deadlock", "starved")


def node_row(name: str, load: float, stable: bool, answers: Mapping[str, Answer]) -> NodeRow:
    return NodeRow(name=name, load=load, stable=stable, **_fields(answers))


def flow_row(name: str, answers: Mapping[str, Answer]) -> FlowRow:
    return FlowRow(name=name, **_fields(answers))


def _fields(answers: Mapping[str, Answer]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for field, answer in answers.items():
        if isinstance(answer, Result):
            fields[field] = answer
        elif field != "limit":
            # A fault's pointer leads into a part of the network, so it is left out.
            why = answer.errors[0] if answer.errors else answer
            fields.setdefault("error", Failure(code=why.code, detail=why.detail))
    return fields


def figures(rows: Iterable[NodeRow | FlowRow]) -> Iterator[Result]:
    return (value for row in rows for _, value in row if isinstance(value, Result))


def log10_of(answer: Answer | None) -> float:
    """Minus infinity for zero, and for what is unknown."""
    known = answer.log10_estimate if isinstance(answer, Result) else None
    return -math.inf if known is None else known


def worst_first(rows: list[RowT], at_most: float) -> list[RowT]:
    """What is overloaded, what has no answer, and what loses more than `at_most`; then by loss,
    if all rows have one; then by the buffer that is needed, or the delay."""
    all_lose = all(row.loss or row.error for row in rows)

    def badness(row: RowT) -> tuple[float, ...]:
        loss = log10_of(row.loss)
        loss = loss if all_lose or loss > math.log10(at_most) else -math.inf
        if isinstance(row, FlowRow):
            return row.error is not None, loss, log10_of(row.delay)
        overload = row.load if row.load >= 1 else 0
        return not row.stable, overload, row.error is not None, loss, log10_of(row.needed), row.load

    return sorted(rows, key=badness, reverse=True)


def remarks(nodes: list[NodeRow], flows: list[FlowRow]) -> tuple[list[Notice], list[Notice]]:
    """The doubts about a report, and its notes."""
    rows: list[NodeRow | FlowRow] = [*nodes, *flows]
    doubts, notes = [], []
    if failed := [row for row in rows if row.error and row.error.code not in _FINDINGS]:
        why = failed[0].error.detail if failed[0].error else ""
        message = f"figures are missing for {listing(row.name for row in failed)}; the first: {why}"
        doubts.append(Notice(code="rows_failed", message=message))
    if weak := [row.name for row in rows if not all(each.reliable for each in figures([row]))]:
        message = f"figures are unreliable for {listing(weak)}; each has its own warnings"
        doubts.append(Notice(code="rows_unreliable", message=message))
    overloaded = [row.name for row in nodes if row.load >= 1 or not row.stable]
    affected = [row.name for row in rows if row.error and row.error.code in _FINDINGS]
    if overloaded or affected:
        message = f"offered more than they can serve: {listing(overloaded)}" * bool(overloaded)
        message += "; " * bool(overloaded and affected)
        message += f"with no steady state, and so no figures: {listing(affected)}" * bool(affected)
        notes.append(Notice(code="overloaded", message=message))
    # What is noted of a figure, such as an approximation, is noted once for the whole.
    noted = {note.code: note for each in figures(rows) if each.reliable for note in each.warnings}
    return doubts, notes + [noted[code] for code in sorted(noted)]
