"""Turns pydantic's errors into faults that name the field, its value and what is accepted."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from rareq._errors import Fault, InvalidJob, Location
from rareq._model.base import show, suggest

_MOST_FAULTS = 20
_CODES = {
    "missing": "missing_field",
    "greater_than": "out_of_range",
    "greater_than_equal": "out_of_range",
    "less_than": "out_of_range",
    "less_than_equal": "out_of_range",
    "finite_number": "out_of_range",
    "too_short": "out_of_range",
    "too_long": "out_of_range",
    "string_too_short": "out_of_range",
    "string_too_long": "out_of_range",
    "literal_error": "unknown_name",
}
_OBJECT_TYPES = {"model_type", "model_attributes_type", "dict_type"}

ModelT = TypeVar("ModelT", bound=BaseModel)


def parse(model: type[ModelT], document: object, within: Location = ()) -> ModelT:
    """Validate `document`, which stands at `within` in its job, or raise InvalidJob."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        details = error.errors(include_url=False)[:_MOST_FAULTS]
        raise InvalidJob(_fault(detail, document, within) for detail in details) from None


def _fault(error: ErrorDetails, document: object, within: Location) -> Fault:
    kind, context = error["type"], error.get("ctx", {})
    location = within + _written_location(error["loc"], document, kind)
    if "detail" in context:
        return Fault.at(location, kind, context["detail"])
    if kind == "missing":
        return Fault.at(location, _CODES[kind], f"the field {show(location[-1])} is required")
    if kind == "union_tag_not_found":
        return Fault.at((*location, "kind"), "missing_field", 'the field "kind" is required')
    if kind == "union_tag_invalid":
        kinds = [tag.strip(" '") for tag in context["expected_tags"].split(",")]
        detail = f"unknown kind {show(context['tag'])}; {suggest(context['tag'], kinds)}"
        return Fault.at((*location, "kind"), "unknown_name", detail)
    demand = error["msg"].replace("Input should", "must").replace(" after validation", "")
    if kind in _OBJECT_TYPES:
        demand = "must be an object"
    field = next((part for part in reversed(location) if isinstance(part, str)), "the job")
    subject = f"{field[:60]} " if demand.startswith("must") else f"{field[:60]}: "
    detail = f"{subject}{demand[0].lower()}{demand[1:]}; got {show(error['input'])}"
    return Fault.at(location, _CODES.get(kind, "invalid_type"), detail)


def _written_location(location: Location, document: Any, kind: str) -> Location:
    """Drop the parts that name a branch of a union, which the document does not have."""
    written: list[str | int] = []
    for position, part in enumerate(location, start=1):
        is_tag = isinstance(part, str) and (part.startswith("<") or part == "[key]")
        is_absent_field = kind == "missing" and position == len(location)
        if isinstance(document, Mapping):
            if part in document:
                written.append(part)
                document = document[part]
            elif is_absent_field or not (is_tag or part == document.get("kind")):
                written.append(part)
        elif isinstance(document, list | tuple) and isinstance(part, int):
            written.append(part)
            document = document[part] if part < len(document) else None
        elif not is_tag:
            written.append(part)
    return tuple(written)
