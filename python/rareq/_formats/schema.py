"""The JSON Schemas of a job and a result. `schema/` holds a copy, for editors."""

import json

from rareq._model.job import Job
from rareq._model.result import Result


def schema_text(name: str) -> str:
    """`name` is "job" or "result". A job that fits its schema may still be refused."""
    model = Job if name == "job" else Result
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(dialect | model.model_json_schema(), indent=2, ensure_ascii=False)
