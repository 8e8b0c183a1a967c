"""Which reader a file needs. Its content tells that better than its name."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

from rareq._formats.documents import names_a_job
from rareq._formats.importers import sheets, tables, workbooks
from rareq._formats.importers.draft import Draft, loosely, reject
from rareq._formats.importers.graphs import gml, graphml, queues
from rareq._formats.importers.graphs.model import Graph
from rareq._formats.importers.jmt import model as jmt
from rareq._formats.importers.markup import is_xml, parse_xml
from rareq._formats.importers.sheets import Sheet
from rareq._formats.importers.topologies import graphs, repetita, sndlib
from rareq._formats.importers.topologies import tables as link_tables
from rareq._formats.importers.topologies.model import Demand, Topology
from rareq._formats.text import decode
from rareq._model.base import listing, show

_NO_NETWORK = 'no row has the headings "name" and "service_rate", nor "from" and "to"'
_NO_DEMANDS = 'no row has the headings "from", "to" and "rate", nor the names of the routers'


class File(NamedTuple):
    data: bytes
    name: str


def read(file: File, sheet: str | None, draft: Draft) -> Topology | None:
    """A network of servers goes into `draft`. A topology is returned, to be given its demands."""
    if workbooks.recognises(*file):
        return _read_workbook(file.data, sheet, draft)
    if names_a_job(file.name):
        reject("this is a job file, which needs no import; give it to `rareq run`")
    if is_xml(file.data):
        return _read_xml(file.data, draft)
    text = decode(file.data)
    if sndlib.recognises(text):
        return sndlib.read_native(text, draft)
    if repetita.recognises(text):
        return repetita.read(text, draft)
    if gml.recognises(text):
        return read_graph(gml.read(text), draft)
    return _read_table(sheets.from_text(text, _heads_network, _NO_NETWORK), draft)


def read_graph(graph: Graph, draft: Draft) -> Topology | None:
    if not queues.recognises(graph):
        return graphs.read(graph, draft)
    queues.read(graph, draft)
    return None


def _read_xml(data: bytes, draft: Draft) -> Topology | None:
    root = parse_xml(data)
    if root.tag == "graphml":
        return read_graph(graphml.read(root), draft)
    if root.tag == "network":
        return sndlib.read_xml(root, draft)
    if (model := next(root.iter("sim"), None)) is None:
        accepted = "GraphML, an SNDlib network, or a JMT simulation model"
        reject(f"this XML holds {show(root.tag)}; accepted: {accepted}")
    jmt.read(model, draft)
    return None


def _heads_network(headings: Sequence[str]) -> bool:
    return tables.recognises(headings) or link_tables.has_ends(headings)


def _read_table(sheet: Sheet, draft: Draft) -> Topology | None:
    if not tables.recognises(sheet.headings):
        return link_tables.read_links(sheet, draft)
    tables.read(sheet, draft)
    return None


def _read_workbook(data: bytes, wanted: str | None, draft: Draft) -> Topology | None:
    """One sheet holds the network; another may hold a topology's demands."""
    found = workbooks.read(data, _heads_network, _NO_NETWORK, wanted)
    networks = [each for each in found if tables.recognises(each.headings)]
    networks = networks or [each for each in found if not link_tables.lists_demands(each)] or found
    topology = _read_table(_only(networks, "a network; name one (--sheet)"), draft)
    if topology and (demands := _demand_sheets(data, topology, None, but=networks[0].title)):
        topology.demands = _read_demand_table(demands, topology, draft)
    return topology


def _only(found: Sequence[Sheet], what: str) -> Sheet:
    if len(found) > 1:
        titles = listing(sheet.title for sheet in found)
        reject(f"the sheets {titles} each hold {what}", "ambiguous")
    return found[0]


def read_demands(file: File, topology: Topology, draft: Draft) -> list[Demand]:
    """Each place begins with the name of the file."""
    draft.require_no_faults()
    name, own, demands = PurePath(file.name).name or "the demands", Draft(), []
    with draft.reading(name):
        demands = _read_demands(file, topology, own)
        own.require_no_faults()
        if not demands:
            reject("it holds no demands", "missing_field")
    for note in own.notes():
        draft.note(f"{name}: {note}")
    return [replace(demand, place=f"{name}: {demand.place}") for demand in demands]


def _read_demands(file: File, topology: Topology, draft: Draft) -> list[Demand]:
    if workbooks.recognises(*file):
        return _read_demand_table(_demand_sheets(file.data, topology, _NO_DEMANDS), topology, draft)
    if is_xml(file.data):
        if (root := parse_xml(file.data)).tag != "network":
            reject(f"this XML holds {show(root.tag)}; demands are accepted as SNDlib's")
        return sndlib.read_xml(root, draft).demands
    text = decode(file.data)
    if sndlib.recognises(text):
        return sndlib.read_native(text, draft).demands
    if repetita.recognises(text):
        return repetita.read_demands(text, draft)
    sheet = sheets.from_text(text, _heads_demands(topology), _NO_DEMANDS)
    return _read_demand_table([sheet], topology, draft)


def _spellings(topology: Topology) -> set[str]:
    return {loosely(word) for router in topology.routers.items() for word in router}


def _heads_demands(topology: Topology) -> Callable[[Sequence[str]], bool]:
    routers = _spellings(topology)
    return lambda headings: link_tables.heads_demands(headings, routers)


def _demand_sheets(
    data: bytes, topology: Topology, lacking: str | None, but: str | None = None
) -> list[Sheet]:
    """Where `lacking` says that one is needed, a lone list is taken whatever its headings."""
    found = workbooks.read(data, _heads_demands(topology), lacking)
    found = [sheet for sheet in found if sheet.title != but]
    evident = [
        s for s in found if link_tables.lists_demands(s) or not link_tables.has_ends(s.headings)
    ]
    return evident or (found if lacking else [])


def _read_demand_table(found: Sequence[Sheet], topology: Topology, draft: Draft) -> list[Demand]:
    sheet = _only(found, "demands; keep one")
    return link_tables.read_demands(sheet, _spellings(topology), draft)
