"""From a text table or a workbook to a grid of cells, with the header row found."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from rareq._errors import InvalidJob
from rareq._extras import require
from rareq._formats.importers.draft import key_of, reject
from rareq._formats.text import decode
from rareq._model import limits
from rareq._model.base import listing, show, suggest

# The header must be within this many rows of the top.
_TITLE_ROWS = 100
_MOST_CELLS = 4 * limits.NODES**2
_MOST_UNPACKED_BYTES = 64 * 2**20
_NO_HEADER = 'no row has the headings "name" and "service_rate"'
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})"')


@dataclass(frozen=True)
class Unusable:
    """A cell of a workbook that has no value to take."""

    reason: str


Cell = str | float | Unusable


@dataclass(frozen=True)
class Sheet:
    rows: list[list[Cell]]
    header: int
    # What parted the cells; empty for a workbook.
    delimiter: str = ""


def cell_name(row: int, column: int) -> str:
    letters, rest = "", column + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"cell {letters}{row + 1}"


def _find_header(rows: Iterable[list[Any]]) -> int | None:
    for at, row in enumerate(itertools.islice(rows, _TITLE_ROWS)):
        if {"name", "servicerate"} <= {key_of(cell) for cell in row if isinstance(cell, str)}:
            return at
    return None


def from_text(data: bytes) -> Sheet:
    """The delimiter is the one under which some line is the header."""
    lines = decode(data).split("\n")
    for delimiter in ",;\t| ":
        # Line by line, so that a stray quote in a title cannot swallow the header.
        header = _find_header(next(iter(_split([line], delimiter)), []) for line in lines)
        if header is not None:
            titles: list[list[Cell]] = [[] for _ in range(header)]
            return Sheet(titles + _split(lines[header:], delimiter, header), header, delimiter)
    first = next((line for line in lines if line.strip()), None)
    detail = f"{_NO_HEADER}; the file begins with {show(first)}" if first else "the file is empty"
    reject(detail, "missing_field")


def _split(lines: list[str], delimiter: str, above: int = 0) -> list[list[Cell]]:
    ended = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    try:
        return [list(row) for row in reader]
    except csv.Error as error:
        reject(f"line {above + reader.line_num}: not valid CSV: {error}", "invalid_syntax")


def from_workbook(data: bytes, wanted: str | None) -> Sheet:
    """The one sheet with a header row, or the one named `wanted`."""
    openpyxl = require("openpyxl", "table")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
                reject(f"this workbook unpacks to more than {_MOST_UNPACKED_BYTES >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            title, header = _choose(values, wanted)
            rows = _cells(values[title], formulas[title])
            for merged in _MERGE.findall(values[title]._get_source().read()):
                _spoil(rows, header, *openpyxl.utils.range_boundaries(merged.decode()))
    except InvalidJob:
        raise
    # A damaged workbook makes openpyxl raise whatever its parsers happen to meet.
    except Exception as error:
        reject(f"this is not a readable .xlsx workbook: {str(error)[:100]}", "invalid_syntax")
    return Sheet(rows, header)


def _choose(workbook: Any, wanted: str | None) -> tuple[str, int]:
    if wanted is not None and wanted not in workbook.sheetnames:
        reject(f"no sheet is named {show(wanted)}; {suggest(wanted, workbook.sheetnames)}")
    tables = {}
    for sheet in workbook.worksheets:
        sheet.reset_dimensions()
        header = _find_header(sheet.iter_rows(values_only=True))
        if header is not None and wanted in (None, sheet.title):
            tables[sheet.title] = header
    if not tables:
        reject(f"{_NO_HEADER} in {listing([wanted] if wanted else workbook.sheetnames)}")
    if len(tables) > 1:
        reject(f"the sheets {listing(tables)} each hold a network; name one (--sheet)", "ambiguous")
    return tables.popitem()


def _cells(values: Any, formulas: Any) -> list[list[Cell]]:
    formulas.reset_dimensions()
    rows, count = [], 0
    for computed, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        count += len(computed) + 1
        if count > _MOST_CELLS:
            reject(f"the sheet spans more than {_MOST_CELLS:,} cells", "out_of_range")
        rows.append(list(map(_cell, computed, written)))
    return rows


def _cell(computed: Any, written: Any) -> Cell:
    value = computed.value
    if value is None:
        # A formula that gave empty text has the type "str"; one never computed has none.
        if written.data_type == "f" and computed.data_type == "n":
            return Unusable("its formula was never computed; open the workbook and save it again")
        return ""
    if computed.data_type == "e":
        return Unusable(f"it holds the error {value}")
    if computed.is_date:
        return Unusable(f"the spreadsheet has turned it into the date {value}; type it again")
    return str(value) if isinstance(value, str | bool) else float(value)


def _spoil(rows: list[list[Cell]], header: int, left: int, top: int, _: int, bottom: int) -> None:
    """A value merged over rows would count for the first alone, unlike what the eye reads."""
    is_filled = top <= len(rows) and left <= len(rows[top - 1]) and rows[top - 1][left - 1] != ""
    if is_filled and header + 1 < top < bottom:
        rows[top - 1][left - 1] = Unusable("it is merged over rows; give each row its own value")
