"""Networks from other tools. What a job cannot express is refused by name, never dropped."""

import logging
from collections.abc import Mapping
from os import PathLike
from typing import Any

from rareq._builder import Network
from rareq._formats.documents import read_bytes
from rareq._formats.importers import ciw, files
from rareq._formats.importers.draft import Draft, reject
from rareq._formats.importers.files import File
from rareq._formats.importers.graphs.model import from_networkx
from rareq._formats.importers.topologies import graphs
from rareq._formats.importers.topologies.model import Topology
from rareq._formats.importers.topologies.network import Options, build
from rareq._model.base import show


def import_network(
    source: str | PathLike[str] | object,
    *,
    sheet: str | None = None,
    demands: str | PathLike[str] | object | None = None,
    size: float | str | Mapping[str, Any] | None = None,
    bandwidth: float | str | None = None,
    unit: str | None = None,
) -> Network:
    """A network from a Ciw network, a NetworkX graph, or the path of a file.

    The file is a table (CSV or .xlsx), a JMT model, GraphML, GML, REPETITA or SNDlib. `sheet`
    chooses among the sheets of a workbook.

    The rest is for a topology of routers and links. `demands` is a path, `{(from, to): rate}`,
    a pandas frame or a square matrix. `size` is that of the packets, IMIX by default.
    `bandwidth` is for the links that have none, and `unit` for bandwidths and rates that have
    none.

    Raises `InvalidJob`, naming each thing that cannot be expressed. What was passed over is
    logged as a warning of the logger "rareq".
    """
    draft, topology = Draft(), None
    if isinstance(source, str | PathLike):
        topology = files.read(File(read_bytes(source), str(source)), sheet, draft)
    elif hasattr(source, "service_centres"):
        ciw.read(source, draft)
    elif hasattr(source, "is_directed"):
        if topology := files.read_graph(from_networkx(source), draft):
            topology.prefers_ids = not isinstance(demands, str | PathLike)
    else:
        reject(
            f"give a path, a Ciw network or a NetworkX graph; got {show(source)}", "invalid_type"
        )
    if isinstance(demands, str | PathLike):
        demands = File(read_bytes(demands), str(demands))
    network = _finish(draft, topology, demands, Options(size, bandwidth, unit))
    for note in draft.notes():
        logging.getLogger("rareq").warning("rareq: note: %s", note)
    return Network(network)


def import_bytes(
    data: bytes,
    name: str = "",
    sheet: str | None = None,
    *,
    demands: tuple[bytes, str] | None = None,
    size: str | None = None,
    bandwidth: str | None = None,
    unit: str | None = None,
) -> dict[str, Any]:
    """`{"network": ...}` from a file's content, with `"notes"` if anything was passed over.

    `demands` is the content and the name of a second file.
    """
    draft = Draft()
    topology = files.read(File(data, name), sheet, draft)
    network = _finish(draft, topology, demands and File(*demands), Options(size, bandwidth, unit))
    return {"network": network} | ({"notes": notes} if (notes := draft.notes()) else {})


def _finish(
    draft: Draft, topology: Topology | None, demands: object, options: Options
) -> dict[str, Any]:
    if topology is None:
        if demands is not None or options != Options():
            detail = "demands, a size, a bandwidth and a unit are for a topology of links"
            reject(f"this is a network of servers; {detail}", "conflict")
        return draft.checked()
    if demands is not None and topology.demands:
        draft.note("the demands in the topology's own file were passed over for those given")
    if isinstance(demands, File):
        topology.demands = files.read_demands(demands, topology, draft)
    elif demands is not None:
        topology.demands = graphs.read_demands(demands, len(topology.routers), draft)
    build(topology, options, draft)
    return draft.checked()
