"""A result's summary, set as text for a terminal or as HTML for a notebook."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rareq._model.render.summary import summary_of
from rareq._model.render.text import printable

if TYPE_CHECKING:
    from rareq._model.result import Result


def _aligned(table: list[list[str]]) -> list[str]:
    table = [[printable(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in table]


def as_text(result: Result) -> str:
    summary = summary_of(result)
    blocks = [
        [printable(summary.headline), *_aligned([list(fact) for fact in summary.facts])],
        *map(_aligned, summary.tables),
        [printable(f"warning {warning}") for warning in summary.warnings],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _escaped(text: str) -> str:
    return printable(text).translate({ord(letter): f"&#{ord(letter)};" for letter in "&<>"})


def as_html(result: Result) -> str:
    summary = summary_of(result)

    def cells(tag: str, *texts: str) -> str:
        return "".join(f'<{tag} style="text-align:left">{_escaped(t)}</{tag}>' for t in texts)

    facts = "".join(
        f"<tr>{cells('th', name)}{cells('td', text)}</tr>" for name, text in summary.facts
    )
    parts = [f"<p><strong>{_escaped(summary.headline)}</strong></p><table>{facts}</table>"]
    for table in summary.tables:
        body = "".join(f"<tr>{cells('td', *row)}</tr>" for row in table[1:])
        head = cells("th", *table[0])
        parts.append(f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>")
    parts += (
        f'<p style="border-left:4px solid #d97706;padding-left:.6em">{_escaped(warning)}</p>'
        for warning in summary.warnings
    )
    return f"<div>{''.join(parts)}</div>"
