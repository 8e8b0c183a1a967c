"""Unions of models that are told apart by their `kind`.

Pydantic's own tagged union builds the validators of all its members at once, which takes
longer than a small job does. A job uses few of them, so here each is built on first use.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Annotated, Any, get_args

from pydantic import (
    BaseModel,
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    TypeAdapter,
    ValidationError,
)
from pydantic_core import CoreSchema, core_schema


class ByKind:
    """`Annotated[A | B, ByKind()]` has the values, errors and JSON Schema of
    `Annotated[A | B, Field(discriminator="kind")]`."""

    def __get_pydantic_core_schema__(self, union: Any, _: GetCoreSchemaHandler) -> CoreSchema:
        members = {get_args(m.model_fields["kind"].annotation)[0]: m for m in get_args(union)}

        def validate(given: Any) -> Any:
            kind = given.get("kind") if isinstance(given, dict) else getattr(given, "kind", None)
            if isinstance(kind, str) and kind in members:
                with suppress(ValidationError):
                    return members[kind].model_validate(given)
            return _tagged(union).validate_python(given)

        return core_schema.no_info_plain_validator_function(
            validate,
            serialization=core_schema.wrap_serializer_function_ser_schema(
                _serialize, schema=core_schema.any_schema()
            ),
            metadata={"union": union},
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        return handler(_tagged(schema["metadata"]["union"]).core_schema)


@cache
def _tagged(union: Any) -> TypeAdapter[Any]:
    return TypeAdapter(Annotated[union, Field(discriminator="kind")])


def _serialize(member: BaseModel, handler: Callable[[Any], Any]) -> Any:
    # One that was unpickled may be the first of its class in this process.
    if isinstance(member, BaseModel):
        member.model_rebuild()
    return handler(member)
