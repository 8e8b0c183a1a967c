"""The sheets of an .xlsx workbook, with each cell marked whose value is not what the eye reads."""

import io
import re
import warnings
import zipfile
from typing import Any

from rareq._errors import InvalidJob
from rareq._extras import require
from rareq._formats.importers.draft import reject
from rareq._formats.importers.sheets import (
    Cell,
    IsHeader,
    Row,
    Sheet,
    Unusable,
    find_header,
    text_of,
)
from rareq._model import limits
from rareq._model.base import listing, show, suggest

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_CELLS = 4 * limits.NODES**2
_MOST_UNPACKED_BYTES = 64 * 2**20
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})""")
# A library that cannot compute formulas saves 0 for each, and asks the spreadsheet to compute
# them on opening. A spreadsheet that has done so takes the request away.
_ASKS_TO_COMPUTE = re.compile(
    rb"""fullCalcOnLoad=["'](1|true)|calc(OnSave|Completed)=["'](0|false)"""
)
# Sums, products and ratios of positive numbers.
_NEVER_ZERO = re.compile(r"=(?:[\s()+*/%]|[0.]*+[1-9][0-9.]*+)++")
_NOT_COMPUTED = Unusable(
    "its formula was never computed; open the workbook, recalculate it and save it again"
)


def recognises(data: bytes, name: str) -> bool:
    if data.startswith(_OLD_OFFICE) or name.lower().endswith(".ods"):
        reject("this workbook is encrypted, or not in .xlsx form; save it as plain .xlsx or CSV")
    return data.startswith(_ZIP)


def read(
    data: bytes, is_header: IsHeader, lacking: str | None, wanted: str | None = None
) -> list[Sheet]:
    """The sheets with a header row, or the one named `wanted`. With `lacking`, one is needed."""
    openpyxl = require("openpyxl", "table")
    try:
        is_computed = _is_computed(data)
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            sheets = []
            for title, header in _headers(values, is_header, wanted).items():
                rows = _cells(values[title], formulas[title], is_computed)
                for merged in _MERGE.findall(values[title]._get_source().read()):
                    _spoil(rows, header, *openpyxl.utils.range_boundaries(merged.decode()))
                sheets.append(Sheet(rows, header, title=title))
    except InvalidJob:
        raise
    # A damaged workbook makes openpyxl raise whatever its parsers happen to meet.
    except Exception as error:
        reject(f"this is not a readable .xlsx workbook: {str(error)[:100]}", "invalid_syntax")
    if lacking and not sheets:
        reject(f"{lacking} in {listing([wanted] if wanted else values.sheetnames)}")
    return sheets


def _is_computed(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
            reject(f"this workbook unpacks to more than {_MOST_UNPACKED_BYTES >> 20} MiB")
        books = (name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name))
        return not any(_ASKS_TO_COMPUTE.search(archive.read(name)) for name in books)


def _headers(workbook: Any, is_header: IsHeader, wanted: str | None) -> dict[str, int]:
    if wanted is not None and wanted not in workbook.sheetnames:
        reject(f"no sheet is named {show(wanted)}; {suggest(wanted, workbook.sheetnames)}")
    headers = {}
    for sheet in workbook.worksheets:
        sheet.reset_dimensions()
        rows = ([_value(cell) for cell in row] for row in sheet.iter_rows())
        if wanted in (None, sheet.title) and (header := find_header(rows, is_header)) is not None:
            headers[sheet.title] = header
    return headers


def _cells(values: Any, formulas: Any, is_computed: bool) -> list[Row]:
    def cell(computed: Any, written: Any) -> Cell:
        if written.data_type == "f" and not computed.value:
            # A formula that gave empty text has the type "str"; one never computed has none.
            is_blank = computed.value is None and computed.data_type == "n"
            if is_blank or not is_computed or _NEVER_ZERO.fullmatch(str(written.value)):
                return _NOT_COMPUTED
        return _value(computed)

    formulas.reset_dimensions()
    rows, count = [], 0
    for computed, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        count += len(computed) + 1
        if count > _MOST_CELLS:
            reject(f"the sheet spans more than {_MOST_CELLS:,} cells", "out_of_range")
        rows.append(list(map(cell, computed, written)))
    return rows


def _value(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unusable(f"it holds the error {value}")
    if cell.is_date:
        return Unusable(f"the spreadsheet has turned it into the date {value}; type it again")
    return str(value) if isinstance(value, str | bool) else float(value)


def _spoil(rows: list[Row], header: int, left: int, top: int, right: int, bottom: int) -> None:
    """A merged value would count for its first cell alone, unlike what the eye reads."""
    if not (header + 1 < top <= len(rows) and left <= len(rows[top - 1])):
        return
    text = text_of(rows[top - 1][left - 1])
    if not text or text.startswith("#"):
        return
    way = "row" if top < bottom else "column"
    merged = Unusable(f"it is merged over {way}s; give each {way} its own value")
    # The first cell may be in a column that is not read, and the others in ones that are.
    row = rows[top - 1]
    row[left - 1 : right] = [merged] * (min(right, max(len(rows[header]), left)) - left + 1)
