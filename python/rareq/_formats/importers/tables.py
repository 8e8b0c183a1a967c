"""A network as a table: a row per node, its fields in columns, and a column per destination."""

import math
import re
import unicodedata
from typing import Any

from rareq._errors import Location
from rareq._formats.importers.draft import Draft, key_of, reject
from rareq._formats.importers.numerals import decimal_mark, read_number
from rareq._formats.importers.sheets import Cell, Sheet, Unusable, cell_name
from rareq._model import limits
from rareq._model.base import show, suggest

_REQUIRED = ("name", "service_rate")
_FIELDS = {key_of(name): name for name in (*_REQUIRED, "arrival_rate", "servers", "capacity")}
_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
_NOTHING = {"", "-", "--", "–", "—", "none"}
# These may mean "not known" as well as "not applicable".
_DOUBTFUL = {"n/a", "na", "nan", "null"}
# Most cells of a large routing matrix, which are passed over at once.
_ZEROS = {0.0, "0", "0.0", "0,0", "0%"}
_UNLIMITED = {"inf", "infinite", "infinity", "unlimited", "∞"}
_TOTALS = {"total", "totals", "sum", "grandtotal"}
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")

Row = list[Cell]


def read(sheet: Sheet) -> Draft:
    return _Table(sheet).read()


def _text(cell: Cell) -> str:
    if isinstance(cell, Unusable):
        return "?"
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return _INVISIBLE.sub("", cell).strip()


def _loosely(name: str) -> str:
    """A node's name without letter case and spacing. Its punctuation counts: a+ is not a−."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", name)).casefold()


class _Table:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._draft = Draft()
        self._headings = list(map(_text, sheet.rows[sheet.header]))
        self._name_column = [key_of(each) for each in self._headings].index("name")
        below = enumerate(sheet.rows[sheet.header + 1 :], start=sheet.header + 1)
        self._rows = {at: row for at, row in below if self._is_node(row)}
        if not 0 < len(self._rows) <= limits.NODES + 1:
            count = f"the table has {len(self._rows)} rows below its header"
            reject(f"{count}; give one per node, 1 to {limits.NODES}", "out_of_range")
        self._names = [self._at(row, self._name_column) for row in self._rows.values()]
        self._alike: dict[str, set[str]] = {}
        for name in self._names:
            self._alike.setdefault(_loosely(name), set()).add(name)

    def read(self) -> Draft:
        self._check_widths()
        self._check_names()
        columns = self._columns()
        self._draft.require_no_faults()
        texts = [
            cell
            for row in self._rows.values()
            for column, cell in enumerate(row)
            if isinstance(cell, str) and column in columns and column != self._name_column
        ]
        # Semicolons, or a comma in a number, may come from a language with decimal commas.
        is_open = self._sheet.delimiter == ";" or any("," in text for text in texts)
        mark = decimal_mark(texts, usual=None if is_open else ".")
        for at, row in self._rows.items():
            self._add_node(at, row, columns, mark)
        self._drop_totals(columns)
        return self._draft

    @staticmethod
    def _at(row: Row, column: int) -> str:
        return _text(row[column]) if column < len(row) else ""

    def _is_node(self, row: Row) -> bool:
        """Not an empty row, a ruled line, a comment, or the header once more."""
        texts = list(map(_text, row))
        filled = [text for text in texts if text]
        is_rule = all(re.fullmatch(r"[-:=+`]+|```\w+", text) for text in filled)
        return not (
            is_rule or texts == self._headings or (len(filled) == 1 and filled[0][0] == "#")
        )

    def _check_widths(self) -> None:
        """An unquoted 0,5 between commas is two cells, and shifts the rest of its row."""
        widths = {len(row) for row in self._rows.values()}
        for at, row in self._rows.items() if self._sheet.delimiter == "," else ():
            beyond = row[len(self._headings) :]
            if beyond and (len(widths) > 1 or any(map(_text, beyond))):
                detail = f"row {at + 1} has {len(row)} cells and the header {len(self._headings)}"
                reject(f"{detail}; write 0.5 for 0,5, and quote a name with a comma", "ambiguous")

    def _check_names(self) -> None:
        """Before the headings: a node without a name would be blamed on its column."""
        for at, row in self._rows.items():
            with self._draft.reading(cell_name(at, self._name_column)):
                _value(row[self._name_column] if self._name_column < len(row) else "", "name", None)
        self._draft.require_no_faults()

    def _columns(self) -> dict[int, Location]:
        """The field of a node that each column fills."""
        columns: dict[int, Location] = {}
        for column in range(max(len(self._headings), *map(len, self._rows.values()))):
            heading = self._at(self._sheet.rows[self._sheet.header], column)
            with self._draft.reading(cell_name(self._sheet.header, column)):
                field = self._field(heading, columns) or self._ignorable(heading, column)
                if field and field in columns.values():
                    reject(f"a second column for {show(field[-1])}; keep one", "duplicate_name")
                if field:
                    columns[column] = field
        return columns

    def _field(self, heading: str, earlier: dict[int, Location]) -> Location | None:
        if not heading:
            return None
        field, alike = _FIELDS.get(key_of(heading)), self._alike.get(_loosely(heading), set())
        nodes = {heading} if heading in alike else alike
        if field and not (nodes and (field,) in earlier.values()):
            is_repeated = sum(key_of(each) == key_of(heading) for each in self._headings) > 1
            if nodes and not is_repeated and field not in _REQUIRED:
                detail = f"{show(heading)} is both a field and a node"
                reject(f"{detail}; give the field's column and then the node's", "ambiguous")
            return (field,)
        if len(nodes) > 1:
            reject(
                f"{show(heading)} fits several nodes; spell it as the node is named", "ambiguous"
            )
        return ("routes", next(iter(nodes))) if nodes else None

    def _ignorable(self, heading: str, column: int) -> Location:
        """No field, for a column of remarks, row numbers or nothing; any other is refused."""
        cells = [self._at(row, column) for row in self._rows.values()]
        counts = [[str(at + first) for at in range(len(cells))] for first in (0, 1)]
        is_index = column < self._name_column and key_of(heading) in ("", "unnamed0", "index")
        if not any(cells) or key_of(heading) in _REMARKS or (is_index and cells in counts):
            return ()
        if not heading:
            reject("this column has values but no heading", "missing_field")
        hint = suggest(heading, [*_FIELDS.values(), *self._names])
        reject(f"{show(heading)} is neither a field nor a node's name; {hint}", "unknown_field")

    def _add_node(self, at: int, row: Row, columns: dict[int, Location], mark: str | None) -> None:
        node: dict[Any, Any] = {}
        for column, field in columns.items():
            cell = row[column] if column < len(row) else ""
            if (cell == "" and field[0] not in _REQUIRED) or (
                cell in _ZEROS and field[0] == "routes"
            ):
                continue
            self._draft.mark(field, cell_name(at, column))
            with self._draft.reading(cell_name(at, column)):
                value = _value(cell, str(field[0]), mark)
                if field[0] == "routes" and value:
                    node.setdefault("routes", {})[field[1]] = value
                elif field[0] != "routes" and value is not None:
                    node[field[0]] = value
        if routes := node.get("routes"):
            node["routes"] = {name: routes[name] for name in self._names if name in routes}
        self._draft.add(node, f"row {at + 1}")

    def _drop_totals(self, columns: dict[int, Location]) -> None:
        """A last row named Total, which no route leads to and which does add up, is no node."""
        *others, last = self._draft.nodes
        name, total = last.get("name", ""), sum(node.get("service_rate", 0) for node in others)
        is_destination = ("routes", name) in columns.values()
        adds_up = math.isclose(last.get("service_rate", 0), total, rel_tol=1e-3)
        if key_of(name) in _TOTALS and adds_up and not is_destination:
            self._draft.nodes.pop()


def _value(cell: Cell, field: str, mark: str | None) -> str | float | None:
    if isinstance(cell, Unusable):
        reject(cell.reason, "invalid_type")
    text = _text(cell)
    if field in _REQUIRED and not text:
        reject(f"it is empty, but every node needs a {field}", "missing_field")
    if field == "name":
        return text
    word = text.casefold()
    if word in _DOUBTFUL:
        reject(f"{show(text)} is not a number; give one, or leave the cell empty", "invalid_type")
    if (word in _NOTHING and field not in _REQUIRED) or (
        word in _UNLIMITED and field == "capacity"
    ):
        return None
    return cell if isinstance(cell, float) else read_number(text, mark)
