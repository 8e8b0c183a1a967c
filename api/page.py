"""The web page's files, and two routes that only it uses. They may change with it."""

import math
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.concurrency import run_in_threadpool

from rareq._facade import (
    Job,
    Network,
    ResolvedNetwork,
    import_bytes,
    names_a_job,
    parse,
    parse_document,
    parse_json,
    starter,
)
from rareq.api.service import Serving, owner

_FILES = Path(__file__).parent / "web"

_router = APIRouter(prefix="/page", dependencies=[Depends(owner)], include_in_schema=False)


def _job_in(data: bytes, name: str) -> dict[str, Any]:
    """A valid job from a job file, or from a network in any format with a first question."""
    if not names_a_job(name):
        return starter("overflow", import_bytes(data, name)["network"])
    document = parse_document(data, name)
    with document.locating():
        if isinstance(document.data, dict) and list(document.data) == ["network"]:
            network = parse(Network, document.data["network"], ("network",))
            return starter("overflow", network.model_dump(mode="json", exclude_unset=True))
        return parse(Job, document.data).to_dict()


def _loads_of(data: bytes) -> list[float | None]:
    loads = ResolvedNetwork(parse(Network, parse_json(data), ("network",))).loads
    return [load if math.isfinite(load) else None for load in loads.tolist()]


@_router.post("/read")
async def read_file(request: Request, service: Serving, name: str) -> dict[str, Any]:
    return await run_in_threadpool(_job_in, await service.body(request), name)


@_router.post("/loads")
async def find_loads(request: Request, service: Serving) -> list[float | None]:
    return await run_in_threadpool(_loads_of, await service.body(request))


def install(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    def index() -> FileResponse:
        return FileResponse(_FILES / "index.html", headers={"Cache-Control": "no-cache"})

    app.include_router(_router)
    app.mount("/web", StaticFiles(directory=_FILES))
