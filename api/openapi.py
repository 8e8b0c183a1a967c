"""The parts of the OpenAPI document that FastAPI cannot see, because routes read raw bodies."""

from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from rareq._facade import Job
from rareq.api.problems import MEDIA_TYPE, Problem

Responses = dict[int | str, dict[str, Any]]

_SCHEMAS = "#/components/schemas/"
_MEANINGS = {
    401: "The API key is missing or wrong.",
    403: "The request comes from another site's page.",
    404: "This key has no such job.",
    409: "The job has no result.",
    413: "The body is too large.",
    415: "The body is of a kind that this server does not read.",
    422: "The job or a parameter is not accepted; `errors` says why.",
    429: "Too many requests, too many large ones at once, or too many unfinished jobs.",
    503: "The job store is unavailable or full, or the server is shutting down.",
}
_TANDEM = {
    "nodes": [
        {"name": "edge", "arrival_rate": 0.1, "service_rate": 0.7, "routes": {"core": 1}},
        {"name": "core", "service_rate": 0.2},
    ]
}
_PORT = {
    "nodes": [{"name": "port", "bandwidth": "10 Gb/s"}],
    "flows": [{"name": "data", "path": ["port"], "size": "1500 B", "rate": "6 Gb/s"}],
}
_OVERFLOW = {"network": _TANDEM, "question": {"kind": "overflow", "nodes": ["core"], "level": 50}}
_SIZING = {"kind": "size_buffer", "nodes": ["core"], "measure": "loss", "at_most": 1e-9}
_EXAMPLES = {
    "overflow": {"summary": "Overflow in a busy cycle", "value": _OVERFLOW},
    "size_buffer": {
        "summary": "The smallest buffer that loses one job in a billion",
        "value": {"network": _TANDEM, "question": _SIZING},
    },
    "packets": {
        "summary": "The share of packets that spend over 10 µs at a port",
        "value": {"network": _PORT, "question": {"kind": "delay", "exceeds": "10 us"}},
    },
    "report": {
        "summary": "The buffer that each node needs",
        "value": {"network": _TANDEM, "question": {"kind": "report", "at_most": 1e-9}},
    },
    "sweep": {
        "summary": "Overflow against level",
        "value": _OVERFLOW | {"sweep": [{"path": ["question", "level"], "values": [10, 20, 40]}]},
    },
}
JOB_BODY = {
    "requestBody": {
        "required": True,
        "content": {
            "application/json": {"schema": {"$ref": f"{_SCHEMAS}Job"}, "examples": _EXAMPLES}
        },
    }
}


def problems(*statuses: int) -> Responses:
    """These errors, and those that any route under /v1 can give."""
    content = {MEDIA_TYPE: {"schema": {"$ref": f"{_SCHEMAS}Problem"}}}
    return {
        status: {"description": _MEANINGS[status], "content": content}
        for status in sorted({*statuses, 401, 403, 422, 429, 503})
    }


def text(media_type: str) -> Responses:
    return {200: {"content": {media_type: {}}}}


def complete(app: FastAPI, needs_key: bool) -> None:
    generate = app.openapi

    def document() -> dict[str, Any]:
        if app.openapi_schema:
            return app.openapi_schema
        whole = generate()
        _, models = models_json_schema(
            [(Job, "validation"), (Problem, "validation")], ref_template=_SCHEMAS + "{model}"
        )
        whole["components"]["schemas"].update(models["$defs"])
        whole["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for path, operations in whole["paths"].items():
            for operation in operations.values():
                if needs_key and path.startswith("/v1"):
                    operation["security"] = [{"key": []}]
        return whole

    app.openapi = document  # type: ignore[method-assign]
