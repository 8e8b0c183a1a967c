"""What the web page asks of the library. Arguments and answers are plain data."""

import math
from dataclasses import dataclass
from typing import Any

from rareq._facade import (
    Job,
    Network,
    ResolvedNetwork,
    import_bytes,
    names_a_job,
    parse,
    parse_document,
    parse_json,
    router_places,
    starter,
)


@dataclass(frozen=True)
class Upload:
    """How to read a body. From the byte `split` on, it holds a second file, named `demands`."""

    name: str
    demands: str | None = None
    split: int = 0
    size: str | None = None
    bandwidth: str | None = None
    unit: str | None = None


def job_in(data: bytes, upload: Upload) -> dict[str, Any]:
    """A valid `job` from a job file, or from a network in any format with a first question."""
    if names_a_job(upload.name) and upload.demands is None:
        return {"job": _job_of_document(data, upload.name), "notes": []}
    demands = None if upload.demands is None else (data[upload.split :], upload.demands)
    imported = import_bytes(
        data[: upload.split] if demands else data,
        upload.name,
        demands=demands,
        size=upload.size,
        bandwidth=upload.bandwidth,
        unit=upload.unit,
    )
    return _started(imported["network"], imported.get("notes", []))


def _started(network: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    job = starter(None, network)
    if job["network"].get("flows") and not network.get("flows"):
        notes = [*notes, "there were no demands, so one flow was added as an example"]
    return {"job": job, "notes": notes}


def _job_of_document(data: bytes, name: str) -> dict[str, Any]:
    document = parse_document(data, name)
    with document.locating():
        if isinstance(document.data, dict) and list(document.data) == ["network"]:
            network = parse(Network, document.data["network"], ("network",))
            return starter(None, network.model_dump(mode="json", exclude_unset=True))
        return parse(Job, document.data).to_dict()


def survey(data: bytes) -> dict[str, Any]:
    """Each node's load, and if all nodes are links between routers, where to draw those."""
    network = parse(Network, parse_json(data), ("network",))
    loads = ResolvedNetwork(network).loads.tolist()
    ends = [node.ends for node in network.nodes if node.ends]
    places = router_places(ends) if len(ends) == len(loads) else {}
    return {
        "loads": [load if math.isfinite(load) else None for load in loads],
        "routers": [[name, *place] for name, place in places.items()],
    }
