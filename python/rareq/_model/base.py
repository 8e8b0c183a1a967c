"""What all parts of a job share: strict scalars, and refusals that carry their place."""

import json
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any, NoReturn

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import PydanticCustomError

from rareq._errors import Location
from rareq._model import limits

_LONGEST_QUOTE = 60
_MOST_LISTED = 12
# One wrong letter in four.
_TYPO_LIKENESS = 0.75
_SHORT_WORD = 5
# Fields that people look for in the wrong place, and where they belong.
_PLACES = {
    "priority": 'a flow has a priority, and a node serves by it with "discipline": "priority"',
    "size": "a flow has the size of its packets",
    "path": "a flow has a path, and a node has routes",
    "count": "a flow has a count of copies, and a node has servers",
}


def show(value: object) -> str:
    """A value as a message quotes it: short, on one line, and as JSON spells it."""
    if isinstance(value, float):
        value = getattr(value, "text", None) or value  # a quantity, as it was written
    if isinstance(value, Mapping):
        return "an object"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    if isinstance(value, int) and value.bit_length() > 128:
        return "an integer of over 38 digits"
    if value is not None and not isinstance(value, str | int | float):
        return f"a {type(value).__name__}"
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…"


def listing(names: Iterable[str]) -> str:
    """Names, quoted, with a count in place of the tail of a long list."""
    quoted = [show(name) for name in names]
    hidden = len(quoted) - _MOST_LISTED
    return ", ".join(quoted[:_MOST_LISTED]) + (f" and {hidden} more" if hidden > 0 else "")


def suggest(name: object, known: Iterable[str]) -> str:
    """The known name that `name` misspells, or all of them where there is none."""
    from difflib import get_close_matches
    from unicodedata import normalize

    def loosely(text: str) -> str:
        return normalize("NFKC", text[:_LONGEST_QUOTE]).casefold()

    known, given = list(known), loosely(str(name))
    alike = {loosely(each): each for each in known}
    for match in get_close_matches(given, alike, cutoff=_TYPO_LIKENESS):
        if _is_misspelling(given, match):
            looks_equal = normalize("NFC", alike[match]) == normalize("NFC", str(name))
            return f"did you mean {show(alike[match])}{', in another Unicode form' * looks_equal}?"
    return f"accepted: {listing(known)}" if known else "none is accepted here"


def _is_misspelling(given: str, known: str) -> bool:
    """Each word must be alike: `service_time` is near `service_rate`, but means another thing."""
    from difflib import SequenceMatcher

    words = [re.split(r"[_ -]", text) for text in (given, known)]
    if len(words[0]) != len(words[1]):
        return SequenceMatcher(None, "".join(words[0]), "".join(words[1])).ratio() >= 0.9
    return all(
        SequenceMatcher(None, *pair).ratio() >= _TYPO_LIKENESS and not _is_other_word(*pair)
        for pair in zip(*words, strict=True)
    )


def _is_other_word(given: str, known: str) -> bool:
    """A short word with one consonant replaced is seldom a slip: delay and decay."""
    if not len(given) == len(known) <= _SHORT_WORD:
        return False
    changes = [set(pair) for pair in zip(given, known, strict=True) if pair[0] != pair[1]]
    return len(changes) == 1 and changes[0] <= set("bcdfghjklmnpqrstvwxz")


def refuse(location: Location, code: str, detail: str) -> NoReturn:
    """Fail a validator, at `location` below the value that it validates."""
    refuse_all([(location, code, detail)])


def refuse_all(faults: Iterable[tuple[Location, str, str]]) -> NoReturn:
    def plain(text: str) -> str:
        return text.encode(errors="backslashreplace").decode()

    raise ValidationError.from_exception_data(
        "Job",
        [
            {
                "type": PydanticCustomError(code, "{detail}", {"detail": plain(detail)}),
                "loc": tuple(plain(part) if isinstance(part, str) else part for part in location),
                "input": None,
            }
            for location, code, detail in faults
        ],
    )


# Default factories. Pydantic reads a factory's signature, and that of `list` itself is text that
# Python parses with a tokenizer, which takes some milliseconds to set up.
def empty_list() -> list[Any]:
    return []


def empty_dict() -> dict[Any, Any]:
    return {}


class Model(BaseModel):
    """An immutable part of a job, which refuses fields that it does not know."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
        use_attribute_docstrings=False,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and cls.model_config["extra"] == "forbid":
            known = cls.model_fields
            unknown = [str(name) for name in given if name not in known][:_MOST_LISTED]
            if unknown:
                refuse_all(
                    (
                        (name,),
                        "unknown_field",
                        f"unknown field {show(name)}; {_PLACES.get(name) or suggest(name, known)}",
                    )
                    for name in unknown
                )
        return given

    def changed_fields(self) -> list[str]:
        """The fields that were given another value than their default, in the model's order."""
        given = self.model_fields_set
        return [
            name
            for name, default in _defaults(type(self)).items()
            if name in given and getattr(self, name) != default
        ]


@cache
def _defaults(model: type[Model]) -> dict[str, Any]:
    fields = model.model_fields.items()
    return {name: field.get_default(call_default_factory=True) for name, field in fields}


def _as_integer(value: Any) -> Any:
    """1e6 and NumPy's integers are whole numbers; true and "3" are not."""
    if isinstance(value, bool):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_json(value: Any, location: Location = ()) -> Any:
    if len(location) > limits.NESTING:
        refuse(location, "too_deep", f"nested more than {limits.NESTING} deep")
    if isinstance(value, Mapping):
        if not all(isinstance(key, str) for key in value):
            refuse(location, "invalid_type", "the keys of an object must be text")
        return {
            _as_json(key, location): _as_json(item, (*location, key)) for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_as_json(item, (*location, index)) for index, item in enumerate(value)]
    if isinstance(value, str) and any("\ud800" <= letter <= "\udfff" for letter in value):
        refuse(location, "invalid_type", f"must be valid Unicode; got {show(value)}")
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Integral) and int(value).bit_length() <= 128:
        return int(value)
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    refuse(location, "invalid_type", f"must be JSON data with finite numbers; got {show(value)}")


Whole = BeforeValidator(_as_integer)
Integer = Annotated[int, Field(strict=True), Whole]
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[str, Field(strict=True, min_length=1, max_length=limits.NAME_LENGTH)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Length = Annotated[int, Field(strict=True, ge=0, le=limits.LENGTH), Whole]
Level = Annotated[int, Field(strict=True, ge=1, le=limits.LENGTH), Whole]
Json = Annotated[Any, AfterValidator(lambda value: _as_json(value))]
