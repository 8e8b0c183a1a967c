"""Spreadsheets of links and of demands: a row for each, or a matrix of demands."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, repeat
from unicodedata import normalize

from rareq._errors import InvalidJob
from rareq._formats.importers.draft import Draft, key_of, loosely, reject, require_unlike
from rareq._formats.importers.numerals import decimal_mark
from rareq._formats.importers.sheets import (
    NOTHING,
    REMARKS,
    TOTALS,
    Cell,
    Sheet,
    cell_name,
    text_of,
    usable,
)
from rareq._formats.importers.topologies.model import (
    DIMENSIONS,
    LINK_FIELDS,
    Demand,
    Link,
    Topology,
    by_reverse,
    synonyms,
)
from rareq._formats.importers.topologies.quantities import (
    as_quantity,
    field_and_unit,
    unit_of,
)
from rareq._model.base import show
from rareq._model.units import Dimension

_ENDS = synonyms(
    source="from,source,src,origin,a end,node a,router a,from node,from router,node 1,ingress",
    target="to,target,dest,dst,destination,b end,z end,node b,node z,router b,router z,"
    "to node,to router,node 2,egress",
)
_RATE = synonyms(rate="rate,demand,traffic,volume,load,value")
_LINK_COLUMNS = (
    _ENDS | LINK_FIELDS | synonyms(name="name,link,label,id,link name", directed="directed,one way")
)
_DEMAND_COLUMNS = (
    _ENDS | _RATE | synonyms(rate="bandwidth,bw", name="name,flow,label,id,demand name,flow name")
)
_YES = {"yes": True, "y": True, "true": True, "1": True, "x": True}
_ANSWERS = _YES | {"no": False, "n": False, "false": False, "0": False}


def _fields_in(headings: Sequence[str], known: Mapping[str, str]) -> set[str | None]:
    return {field_and_unit(heading, known)[0] for heading in headings}


def has_ends(headings: Sequence[str]) -> bool:
    """Whether this is the header of a list of links or of demands."""
    return {"source", "target"} <= _fields_in(headings, _ENDS)


def lists_demands(sheet: Sheet) -> bool:
    fields = _fields_in(sheet.headings, _RATE | LINK_FIELDS)
    is_titled = re.search("(?i)demand|traffic|flow", sheet.title)
    return bool(is_titled) or ("rate" in fields and "bandwidth" not in fields)


def heads_demands(headings: Sequence[str], routers: Collection[str]) -> bool:
    """The header of a list, or of a matrix. `routers` are spelled `loosely`."""
    return has_ends(headings) or _heads_matrix(headings, routers)


def _heads_matrix(headings: Sequence[str], routers: Collection[str]) -> bool:
    """Most of its headings are routers; a row of a list has a number beside them."""
    others = [text for text in headings if text and loosely(text) not in routers]
    known = sum(loosely(text) in routers for text in headings)
    return known >= max(2, len(others)) and not any(text[0].isdigit() for text in others)


class _List:
    """A table with a row for each link or demand."""

    def __init__(self, sheet: Sheet, known: Mapping[str, str], draft: Draft) -> None:
        self._sheet, self._draft, self._rows = sheet, draft, sheet.body()
        self.columns: dict[str, int] = {}
        self.units: dict[str, str] = {}
        for column, heading in enumerate(sheet.headings):
            with draft.reading(sheet.place(cell_name(sheet.header, column))):
                self._add_column(column, heading, known)
        draft.require_no_faults()
        numeric = [self.columns[f] for f in (*DIMENSIONS, "weight") if f in self.columns]
        cells = (row[at] for row in self._rows.values() for at in numeric if at < len(row))
        self.mark = _mark(sheet, cells)

    def _add_column(self, column: int, heading: str, known: Mapping[str, str]) -> None:
        field, unit = field_and_unit(heading, known)
        if field is None:
            if heading and key_of(heading) not in REMARKS:
                require_unlike("column", heading, known)
                if re.search("(?i)direction|duplex", heading):
                    advice = 'for links, say it in a column "directed"; list demands each way'
                    reject(f"{show(heading)} is not read; {advice}", "unknown_field")
                self._draft.pass_over("the columns", show(heading))
        elif field != "name" and field in self.columns:
            first = self._sheet.headings[self.columns[field]]
            reject(f"{show(first)} and {show(heading)} say the same; keep one", "duplicate_name")
        else:
            self.columns.setdefault(field, column)
            self.units[field] = (
                unit_of(unit, DIMENSIONS[field]) if unit and field in DIMENSIONS else ""
            )

    def rows(self) -> Iterator[tuple[str, dict[str, tuple[str, Cell]]]]:
        """Each row's place, and by field, each cell that says something, after its place."""
        for at, row in self._rows.items():
            filled = {
                field: (self._sheet.place(cell_name(at, column)), row[column])
                for field, column in self.columns.items()
                if column < len(row) and _says_something(row[column], field)
            }
            has_ends = filled.keys() >= {"source", "target"}
            if not has_ends and any(key_of(text_of(cell)) in TOTALS for cell in row):
                continue
            place = self._sheet.place(f"row {at + 1}")
            with self._draft.reading(place):
                if not has_ends:
                    reject("it needs the routers at both ends", "missing_field")
            if has_ends:
                yield place, filled

    def text(self, filled: Mapping[str, tuple[str, Cell]], field: str) -> str:
        place, cell = filled.get(field, ("", ""))
        with self._draft.reading(place):
            usable(cell)
        return normalize("NFC", text_of(cell))


def _says_something(cell: Cell, field: str) -> bool:
    return text_of(cell).casefold() not in ({""} if field in ("source", "target") else NOTHING)


def _mark(sheet: Sheet, cells: Iterator[Cell]) -> str | None:
    return decimal_mark((cell for cell in cells if isinstance(cell, str)), sheet.delimiter)


def read_links(sheet: Sheet, draft: Draft) -> Topology:
    if lists_demands(sheet):
        reject("this table holds demands; give it as --demands, beside a table of links")
    table, links = _List(sheet, _LINK_COLUMNS, draft), []
    for place, filled in table.rows():
        source, target, name = (table.text(filled, f) for f in ("source", "target", "name"))
        link = Link(source, target, place, name=name or None)
        for field, (cell_place, cell) in filled.items():
            with draft.reading(cell_place):
                if field in LINK_FIELDS.values():
                    link.set(field, usable(cell), table.units[field], table.mark)
                elif field == "directed":
                    if (answer := text_of(cell).casefold()) not in _ANSWERS:
                        reject(f"write yes or no; got {show(text_of(cell))}", "invalid_type")
                    link.is_directed = _ANSWERS[answer]
        links.append(link)
    draft.require_no_faults()
    routers = _routers(links)
    if "directed" not in table.columns:
        _find_directions(links)
    return Topology(routers, links)


def _routers(links: Sequence[Link]) -> dict[str, str]:
    """A table has no list of routers, so a slip in a name would make a new one."""
    first: dict[str, str] = {}
    for link in links:
        for name in (link.source, link.target):
            if (other := first.setdefault(loosely(name).rstrip(".,;"), name)) != name:
                detail = f"{show(name)} and {show(other)} may be one router; spell them alike"
                reject(f"{link.place}: {detail}, or tell them apart by more", "ambiguous")
    return {name: name for name in first.values()}


def _find_directions(links: Sequence[Link]) -> None:
    """A table lists each link once, or each direction of each link."""
    paired, single = by_reverse(links)
    if paired and single:
        reject(
            f"{single[0].place}: this link is listed one way, but that of {paired[0].place} both "
            'ways; list all alike, or add a column "directed" with yes or no',
            "ambiguous",
        )
    for link in paired:
        link.is_directed = True


def read_demands(sheet: Sheet, routers: Collection[str], draft: Draft) -> list[Demand]:
    if _heads_matrix(sheet.headings, routers) and "rate" not in _fields_in(
        sheet.headings, _DEMAND_COLUMNS
    ):
        return _read_matrix(sheet, routers, draft)
    table, demands = _List(sheet, _DEMAND_COLUMNS, draft), []
    if "rate" not in table.columns:
        reject(
            f'{sheet.place(f"row {sheet.header + 1}")}: no column is headed "rate"', "missing_field"
        )
    for place, filled in table.rows():
        source, target, name = (table.text(filled, f) for f in ("source", "target", "name"))
        cell_place, cell = filled.get("rate", (place, ""))
        with draft.reading(cell_place):
            if cell == "":
                reject("it has no rate; write 0 for none", "missing_field")
            rate = as_quantity(usable(cell), Dimension.BANDWIDTH, table.units["rate"], table.mark)
            demands.append(Demand(source, target, rate, place, name or None))
    return demands


def _read_matrix(sheet: Sheet, routers: Collection[str], draft: Draft) -> list[Demand]:
    """From the router of the row to that of the column. The corner may name the unit."""
    headings, rows, demands = sheet.headings, sheet.body(), []
    corner = next((at for at, text in enumerate(headings) if loosely(text) not in routers), None)
    if corner is None:
        place = sheet.place(f"row {sheet.header + 1}")
        reject(f"{place}: the column that names each row's router needs a cell here", "wrong_shape")
    entries = [
        (at, column, text_of(row[corner]) if corner < len(row) else "", target, cell)
        for at, row in rows.items()
        for column, (target, cell) in enumerate(zip(chain(headings, repeat("")), row, strict=False))
        if column != corner and _says_something(cell, "rate")
    ]
    entries = [each for each in entries if not any(_is_aside(end, routers) for end in each[2:4])]
    unit, mark = _unit_in(headings[corner]), _mark(sheet, (each[-1] for each in entries))
    for at, column, source, target, cell in entries:
        with draft.reading(place := sheet.place(cell_name(at, column))):
            rate = as_quantity(usable(cell), Dimension.BANDWIDTH, unit, mark)
            demands += [Demand(source, target, rate, place)] if rate.number else []
    return demands


def _is_aside(heading: str, routers: Collection[str]) -> bool:
    return key_of(heading) in TOTALS | REMARKS and loosely(heading) not in routers


def _unit_in(corner: str) -> str:
    for word in re.findall(r"[^\s()\[\],]+", corner[:100]):
        try:
            return unit_of(word, Dimension.BANDWIDTH)
        except InvalidJob:
            continue
    return ""
