"""Unions of models that are told apart by their `kind`.

Pydantic's own tagged union builds the validators of all its members at once, which takes
longer than a small job does. A job uses few of them, so here each is built on first use.
"""

from collections.abc import Callable
from typing import Annotated, Any, get_args

from pydantic import BaseModel, Field, GetCoreSchemaHandler, GetJsonSchemaHandler, TypeAdapter
from pydantic_core import CoreSchema, core_schema


class ByKind:
    """`Annotated[A | B, ByKind()]` has the values, errors and JSON Schema of
    `Annotated[A | B, Field(discriminator="kind")]`."""

    def __get_pydantic_core_schema__(self, union: Any, _: GetCoreSchemaHandler) -> CoreSchema:
        validator_of = core_schema.no_info_plain_validator_function
        return core_schema.tagged_union_schema(
            {_kind(member): validator_of(member.model_validate) for member in get_args(union)},
            discriminator="kind",
            from_attributes=True,
            serialization=core_schema.wrap_serializer_function_ser_schema(
                _serialize, schema=core_schema.any_schema()
            ),
            metadata={"union": union},
        )

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        union = schema["metadata"]["union"]
        tagged: Any = Annotated[union, Field(discriminator="kind")]
        return handler(TypeAdapter(tagged).core_schema)


def _kind(member: type[BaseModel]) -> Any:
    return get_args(member.model_fields["kind"].annotation)[0]


def _serialize(member: BaseModel, handler: Callable[[Any], Any]) -> Any:
    # One that was unpickled may be the first of its class in this process.
    if isinstance(member, BaseModel):
        member.model_rebuild()
    return handler(member)
