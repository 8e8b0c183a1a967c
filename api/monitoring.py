"""What an operator watches: /healthz, /metrics and the log of requests."""

import logging
import time
from collections.abc import Iterator
from http import HTTPMethod

from fastapi import APIRouter, Request, Response
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from pydantic import BaseModel, Field
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rareq._facade import __version__
from rareq.api import openapi
from rareq.api.service import Serving
from rareq.worker.store import Concern, Store, StoreUnavailable, is_older

_log = logging.getLogger(__name__)

_PROMETHEUS_TEXT = "text/plain; version=0.0.4"

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: str = "ok"
    version: str = __version__
    store: str = Field(description="sqlite or redis.")
    workers: int = Field(description="With none, jobs are accepted and wait.")
    warnings: list[Concern] = Field(description="What an operator should see to.")


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", responses={503: openapi.problems()[503]})
def health(service: Serving) -> Health:
    """200 if the store has just taken a write."""
    service.store.check()
    stats, concerns = service.store.stats(), service.store.concerns()
    if others := sorted(stats.versions - {service.version}):
        message = f"workers of version {', '.join(others)} are alive; this is {service.version}"
        if all(is_older(version, service.version) for version in stats.versions):
            message += ", and new jobs wait for a worker of this version"
        concerns.append(Concern("mixed_versions", message))
    return Health(store=service.store.name, workers=len(stats.workers), warnings=concerns)


@router.get("/metrics", response_class=Response, responses=openapi.text("text/plain"))
def metrics(request: Request) -> Response:
    """Counts of jobs, workers and requests, for Prometheus."""
    return Response(generate_latest(request.app.state.registry), media_type=_PROMETHEUS_TEXT)


class _StoreGauges(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            stats = self._store.stats()
        except StoreUnavailable:
            stats = None
        yield GaugeMetricFamily("rareq_store_up", "1 if the store answers.", int(bool(stats)))
        if stats is None:
            return
        jobs = GaugeMetricFamily("rareq_jobs", "Jobs in the store.", labels=["status"])
        for status, count in stats.jobs.items():
            jobs.add_metric([status], count)
        yield jobs
        yield GaugeMetricFamily("rareq_jobs_waiting", "Jobs that could use a slot.", stats.waiting)
        yield GaugeMetricFamily("rareq_workers", "Live workers.", len(stats.workers))
        yield GaugeMetricFamily("rareq_worker_slots", "Their slots.", sum(stats.workers.values()))


def registry_for(store: Store) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_StoreGauges(store))
    ProcessCollector(registry=registry)
    return registry


class Observed:
    """Middleware that counts, times and logs each request."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        labels = ["method", "route"]
        self._requests = Counter(
            "rareq_http_requests", "Requests answered.", [*labels, "status"], registry=registry
        )
        self._seconds = Histogram(
            "rareq_http_request_seconds", "Time to the first byte.", labels, registry=registry
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def observe(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._record(scope, message["status"], time.perf_counter() - started)
            await send(message)

        try:
            await self._app(scope, receive, observe)
        except Exception:
            if scope["type"] == "http":
                self._record(scope, 500, time.perf_counter() - started)
            raise

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # Labels come from closed sets, so that callers cannot make the metrics grow.
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        route = getattr(scope.get("route"), "path", "other")
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)
        if route.startswith("/v1") or status >= 400:
            job_id = scope.get("path_params", {}).get("id") or scope.get("state", {}).get("job_id")
            fields = {"method": method, "route": route, "status": status, "job_id": job_id}
            _log.info("request", extra=fields | {"seconds": round(seconds, 4)})
