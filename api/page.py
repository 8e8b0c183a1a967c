"""The web page's files, and two routes that only it uses. They may change with it."""

from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, Request
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.concurrency import run_in_threadpool

from rareq.api.page_work import Upload, job_in, survey
from rareq.api.service import Serving, owner

_FILES = Path(__file__).parent / "web"

_router = APIRouter(prefix="/page", dependencies=[Depends(owner)], include_in_schema=False)


@_router.post("/read")
async def read_file(
    request: Request, service: Serving, upload: Annotated[Upload, Depends()]
) -> dict[str, Any]:
    return await run_in_threadpool(job_in, await service.body(request), upload)


@_router.post("/survey")
async def survey_network(request: Request, service: Serving) -> dict[str, Any]:
    return await run_in_threadpool(survey, await service.body(request))


def install(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    def index() -> FileResponse:
        return FileResponse(_FILES / "index.html", headers={"Cache-Control": "no-cache"})

    app.include_router(_router)
    app.mount("/web", StaticFiles(directory=_FILES))
