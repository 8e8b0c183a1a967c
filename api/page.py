"""The web page's files, and two routes that only it uses. They may change with it."""

from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from rareq.api.memory import PacedResponse
from rareq.api.page_work import Upload, job_in, survey
from rareq.api.service import Owner, Reserved, Serving, owner
from rareq.worker.offloaded import as_json

_FILES = Path(__file__).parent / "web"
# A small file may be compressed, or be a topology whose paths make many flows.
_GROWTH_BYTES = 8_000_000

_router = APIRouter(prefix="/page", dependencies=[Depends(owner)], include_in_schema=False)


@_router.post("/read")
async def read_file(
    request: Request,
    service: Serving,
    owner: Owner,
    memory: Reserved,
    upload: Annotated[Upload, Depends()],
) -> Response:
    body = await service.body(request, memory)
    size = len(body) + _GROWTH_BYTES
    return _json(await service.lanes.call(owner, size, as_json, job_in, body, upload))


@_router.post("/survey")
async def survey_network(
    request: Request, service: Serving, owner: Owner, memory: Reserved
) -> Response:
    body = await service.body(request, memory)
    return _json(await service.lanes.call(owner, len(body), as_json, survey, body))


def _json(body: bytes) -> Response:
    return PacedResponse(body, media_type="application/json")


def install(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    def index() -> FileResponse:
        return FileResponse(_FILES / "index.html", headers={"Cache-Control": "no-cache"})

    app.include_router(_router)
    app.mount("/web", StaticFiles(directory=_FILES))
