"""Networks from other tools. What a job cannot express is refused by name, never dropped."""

from os import PathLike
from typing import Any

from rareq._builder import Network
from rareq._formats.documents import names_a_job, read_bytes
from rareq._formats.importers import ciw, graphs, jmt, sheets, tables
from rareq._formats.importers.draft import Draft, reject
from rareq._formats.importers.markup import is_xml, parse_xml
from rareq._model.base import show

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def import_network(source: str | PathLike[str] | object, *, sheet: str | None = None) -> Network:
    """A network from a Ciw network, a NetworkX graph, or the path of a file.

    The file is a table (CSV or .xlsx), a JMT model or GraphML. `sheet` chooses among the
    sheets of a workbook. Raises `InvalidJob`, naming each thing that cannot be expressed.
    """
    if isinstance(source, str | PathLike):
        return Network(import_bytes(read_bytes(source), str(source), sheet)["network"])
    if hasattr(source, "service_centres"):
        return Network(ciw.read(source).checked())
    if hasattr(source, "is_directed"):
        return Network(graphs.read_networkx(source).checked())
    reject(f"give a path, a Ciw network or a NetworkX graph; got {show(source)}", "invalid_type")


def import_bytes(data: bytes, name: str = "", sheet: str | None = None) -> dict[str, Any]:
    """`{"network": ...}` from a file's content, which tells its format better than its name."""
    return {"network": _read(data, name, sheet).checked()}


def _read(data: bytes, name: str, sheet: str | None) -> Draft:
    if data.startswith(_OLD_OFFICE) or name.lower().endswith(".ods"):
        reject("this workbook is encrypted, or not in .xlsx form; save it as plain .xlsx or CSV")
    if data.startswith(_ZIP):
        return tables.read(sheets.from_workbook(data, sheet))
    if names_a_job(name):
        reject("this is a job file, which needs no import; give it to `rareq run`")
    if not is_xml(data):
        return tables.read(sheets.from_text(data))
    root = parse_xml(data)
    if root.tag == "graphml":
        return graphs.read_graphml(root)
    if (model := next(root.iter("sim"), None)) is None:
        reject(f"this XML holds {show(root.tag)}; accepted: GraphML, or a JMT simulation model")
    return jmt.read(model)
