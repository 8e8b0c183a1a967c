"""A grid of cells with its header row found, and such a grid from a text table."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from rareq._formats.importers.draft import reject
from rareq._model.base import show

# What people write in cells and headings.
REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
NOTHING = {"", "-", "--", "–", "—", "none"}
UNLIMITED = {"inf", "infinite", "infinity", "unlimited", "∞"}
TOTALS = {"total", "totals", "sum", "grandtotal"}
# The header must be within this many rows of the top.
_TITLE_ROWS = 100
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_RULE = re.compile(r"[-:=+`]+|```\w+")


@dataclass(frozen=True)
class Unusable:
    """A cell of a workbook that has no value to take."""

    reason: str


Cell = str | float | Unusable
Row = list[Cell]
IsHeader = Callable[[Sequence[str]], bool]


def text_of(cell: Cell) -> str:
    if isinstance(cell, Unusable):
        return "?"
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return _INVISIBLE.sub("", cell).strip()


def usable(cell: Cell) -> str | float:
    if isinstance(cell, Unusable):
        reject(cell.reason, "invalid_type")
    return cell if isinstance(cell, float) else text_of(cell)


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    header: int
    # What parted the cells of a text table.
    delimiter: str = ""
    # Its name in a workbook.
    title: str = ""

    @cached_property
    def headings(self) -> list[str]:
        return list(map(text_of, self.rows[self.header]))

    def place(self, within: str) -> str:
        return f"sheet {show(self.title)}, {within}" if self.title else within

    def body(self) -> dict[int, Row]:
        """The rows below the header, by index: no empty row, ruled line, comment or header."""
        below = enumerate(self.rows[self.header + 1 :], start=self.header + 1)
        rows = {at: row for at, row in below if self._has_values(row)}
        if self.delimiter == ",":
            self._check_widths(rows)
        return rows

    def _has_values(self, row: Row) -> bool:
        texts = list(map(text_of, row))
        filled = [text for text in texts if text]
        is_comment = len(filled) == 1 and filled[0][0] == "#"
        return not (all(map(_RULE.fullmatch, filled)) or texts == self.headings or is_comment)

    def _check_widths(self, rows: dict[int, Row]) -> None:
        """An unquoted 0,5 between commas is two cells, and shifts the rest of its row."""
        widths = {len(row) for row in rows.values()}
        for at, row in rows.items():
            beyond = row[len(self.headings) :]
            if beyond and (len(widths) > 1 or any(map(text_of, beyond))):
                detail = f"row {at + 1} has {len(row)} cells and the header {len(self.headings)}"
                reject(f"{detail}; write 0.5 for 0,5, and quote a name with a comma", "ambiguous")


def cell_name(row: int, column: int) -> str:
    letters, rest = "", column + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"cell {letters}{row + 1}"


def find_header(rows: Iterable[Row], is_header: IsHeader) -> int | None:
    for at, row in enumerate(itertools.islice(rows, _TITLE_ROWS)):
        if is_header(list(map(text_of, row))):
            return at
    return None


def from_text(text: str, is_header: IsHeader, lacking: str) -> Sheet:
    """The delimiter is the one under which some line is the header; `lacking` says if none is."""
    lines = text.split("\n")
    for delimiter in ",;\t| ":
        # Line by line, so that a stray quote in a title cannot swallow the header.
        rows = (next(iter(_split([line], delimiter)), []) for line in lines)
        if (header := find_header(rows, is_header)) is not None:
            titles: list[Row] = [[] for _ in range(header)]
            return Sheet(titles + _split(lines[header:], delimiter, header), header, delimiter)
    first = next((line for line in lines if line.strip()), None)
    detail = f"{lacking}; the file begins with {show(first)}" if first else "the file is empty"
    reject(detail, "missing_field")


def _split(lines: list[str], delimiter: str, above: int = 0) -> list[Row]:
    ended = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    try:
        return [list(row) for row in reader]
    except csv.Error as error:
        reject(f"line {above + reader.line_num}: not valid CSV: {error}", "invalid_syntax")
