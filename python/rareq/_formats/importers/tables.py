"""A network as a table: a row per node, its fields in columns, and a column per destination."""

import math
from collections.abc import Sequence
from typing import Any

from rareq._errors import Location
from rareq._formats.importers.draft import Draft, key_of, loosely, reject
from rareq._formats.importers.numerals import decimal_mark, number_or_amount, read_number
from rareq._formats.importers.sheets import (
    NOTHING,
    REMARKS,
    TOTALS,
    UNLIMITED,
    Cell,
    Row,
    Sheet,
    cell_name,
    text_of,
    usable,
)
from rareq._model import limits
from rareq._model.base import show, suggest

_REQUIRED = ("name", "service_rate")
_FIELDS = {key_of(name): name for name in (*_REQUIRED, "arrival_rate", "servers", "capacity")}
# These may mean "not known" as well as "not applicable".
_DOUBTFUL = {"n/a", "na", "nan", "null"}
# Most cells of a large routing matrix, which are passed over at once.
_ZEROS = {0.0, "0", "0.0", "0,0", "0%"}


def recognises(headings: Sequence[str]) -> bool:
    return {"name", "servicerate"} <= set(map(key_of, headings))


def read(sheet: Sheet, draft: Draft) -> None:
    _Table(sheet, draft).read()


class _Table:
    def __init__(self, sheet: Sheet, draft: Draft) -> None:
        self._sheet, self._draft, self._headings = sheet, draft, sheet.headings
        self._name_column = [key_of(each) for each in self._headings].index("name")
        self._rows = sheet.body()
        if not 0 < len(self._rows) <= limits.NODES + 1:
            count = f"the table has {len(self._rows)} rows below its header"
            reject(f"{count}; give one per node, 1 to {limits.NODES}", "out_of_range")
        self._names = [self._at(row, self._name_column) for row in self._rows.values()]
        self._alike: dict[str, set[str]] = {}
        for name in self._names:
            self._alike.setdefault(loosely(name), set()).add(name)

    def read(self) -> None:
        self._check_names()
        columns = self._columns()
        self._draft.require_no_faults()
        texts = [
            cell
            for row in self._rows.values()
            for column, cell in enumerate(row)
            if isinstance(cell, str) and column in columns and column != self._name_column
        ]
        mark = decimal_mark(texts, self._sheet.delimiter)
        for at, row in self._rows.items():
            self._add_node(at, row, columns, mark)
        self._drop_totals(columns)

    @staticmethod
    def _at(row: Row, column: int) -> str:
        return text_of(row[column]) if column < len(row) else ""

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
        field, alike = _FIELDS.get(key_of(heading)), self._alike.get(loosely(heading), set())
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
        if not any(cells) or key_of(heading) in REMARKS or (is_index and cells in counts):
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
        name, total = last.get("name", ""), sum(map(_service_rate, others))
        is_destination = ("routes", name) in columns.values()
        adds_up = math.isclose(_service_rate(last), total, rel_tol=1e-3)
        if key_of(name) in TOTALS and adds_up and not is_destination:
            self._draft.nodes.pop()


def _service_rate(node: dict[str, Any]) -> float:
    """Without its unit, as a spreadsheet would add it."""
    return float(str(node.get("service_rate", 0)).partition(" ")[0])


def _value(cell: Cell, field: str, mark: str | None) -> str | float | None:
    text = text_of(usable(cell))
    if field in _REQUIRED and not text:
        reject(f"it is empty, but every node needs a {field}", "missing_field")
    if field == "name":
        return text
    word = text.casefold()
    if word in _DOUBTFUL:
        reject(f"{show(text)} is not a number; give one, or leave the cell empty", "invalid_type")
    if (word in NOTHING and field not in _REQUIRED) or (word in UNLIMITED and field == "capacity"):
        return None
    if word in UNLIMITED and field == "servers":
        return "infinite"
    if isinstance(cell, float):
        return cell
    return number_or_amount(text, mark) if field.endswith("_rate") else read_number(text, mark)
