"""Job files in JSON, YAML 1.2 and TOML: strict text to data, and faults back to their lines."""

import json
import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

from rareq._errors import InvalidJob, Location
from rareq._formats.syntax import (
    DEEPEST,
    TOO_DEEP,
    Document,
    number_objection,
    refuse_line,
    refuse_repeat,
)
from rareq._formats.text import decode
from rareq._model.faults import parse
from rareq._model.job import Job

_JSON_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?|-?Infinity|NaN")
_SUFFIXES = {".json": "json", ".yaml": "yaml", ".yml": "yaml", ".toml": "toml"}
_IMPORTED = (".csv", ".tsv", ".xlsx", ".jsimg", ".jsimw", ".graphml", ".gml", ".graph", ".xml")
# What text pasted from a web page or a word processor has for a space or a quote.
_LOOKALIKE = re.compile("[\u00a0\u200b\u202f“”]")
_FENCE = re.compile(r"^(```|~~~)[`~]*[\w ]*$", re.MULTILINE)
_FIRST_STATEMENT = re.compile(r"^[^\S\n]*+([^#\s].*)", re.MULTILINE | re.DOTALL)


def read_job(path: str | PathLike[str]) -> Job:
    """Read a JSON, YAML or TOML job file. An `InvalidJob` names the line of each fault."""
    document = parse_document(read_bytes(path), str(path))
    with document.locating():
        return parse(Job, document.data)


def read_bytes(path: str | PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InvalidJob.at((), "unreadable", f"cannot read {path}: {error.strerror}") from None


def names_a_job(name: str) -> bool:
    return Path(name).suffix.lower() in _SUFFIXES


def names_a_network(name: str) -> bool:
    """Whether the suffix is that of a format to import."""
    return Path(name).suffix.lower() in _IMPORTED


def parse_document(data: bytes | str, name: str = "") -> Document:
    """The format follows from the suffix of `name`, or failing that, from the text."""
    if names_a_network(name):
        detail = "this is a network with no question; `rareq new --from FILE` makes a job of it"
        raise InvalidJob.at((), "unsupported", detail)
    text = decode(data)
    if not text.strip():
        raise InvalidJob.at((), "invalid_syntax", "it is empty; a job has a network and a question")
    try:
        return _parse(text, _SUFFIXES.get(Path(name).suffix.lower()) or _guess_syntax(text))
    except InvalidJob as error:
        _refuse_fence(text)
        (fault,), odd = error.errors, _LOOKALIKE.search(text)
        if fault.code != "invalid_syntax" or not odd:
            raise
        line, what = text.count("\n", 0, odd.start()) + 1, unicodedata.name(odd[0]).lower()
        detail = f"{fault.detail}; line {line} has a {what}, which may be the cause"
        raise InvalidJob([replace(fault, detail=detail)]) from None


def _refuse_fence(text: str) -> None:
    if fence := _FENCE.search(text):
        detail = f"{fence[1]} is a Markdown fence, copied with the job; remove such lines"
        refuse_line(text.count("\n", 0, fence.start()) + 1, "invalid_syntax", detail)


def _parse(text: str, syntax: str) -> Document:
    if syntax == "json":
        return Document(parse_json(text), lambda: _lines(text, syntax))
    if syntax == "toml":
        return Document(_parse_toml(text), lambda: _lines(text, syntax))
    from rareq._formats.yaml_documents import parse_yaml

    return parse_yaml(text)


def _lines(text: str, syntax: str) -> dict[Location, int]:
    from rareq._formats.positions import json_values, toml_lines

    return toml_lines(text) if syntax == "toml" else {at: n for at, n, _ in json_values(text)}


def _guess_syntax(text: str) -> str:
    statement = _FIRST_STATEMENT.search(text)
    head = statement[1][:200] if statement else ""
    if re.match(r'\{\s*("|\}|$)', head):
        return "json"
    return "toml" if re.match(r"\[\[?\s*[a-z\"']|[\w.\"' $-]+=", head) else "yaml"


def parse_json(data: bytes | str) -> Any:
    """JSON without a repeated key, a number that a double cannot hold, or deep nesting."""
    text = decode(data)
    try:
        value = json.loads(
            text,
            object_pairs_hook=_unique_keys,
            parse_float=_faithful(float),
            parse_int=_faithful(int),
            parse_constant=_faithful(float),
        )
    except json.JSONDecodeError as error:
        reason = error.msg.removesuffix(" at").removesuffix(" starting")
        if text.startswith(("//", "/*", "#"), error.pos):
            reason = "JSON has no comments, but YAML and TOML do"
        elif re.match(r"\s*[]}]", text[error.pos :]) and text[: error.pos].rstrip().endswith(","):
            reason = "remove the comma before this bracket"
        else:
            reason = reason[0].lower() + reason[1:]
        detail = f"not valid JSON at column {error.colno}: {reason}"
        refuse_line(error.lineno, "invalid_syntax", detail)
    except (ValueError, RecursionError):
        _refuse_json(text)
    if _is_too_deep(value):
        _refuse_json(text)
    return value


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("a key is repeated")
    return mapping


def _faithful(convert: Callable[[str], float]) -> Callable[[str], float]:
    def read(token: str) -> float:
        if objection := number_objection(token):
            raise ValueError(objection)
        return convert(token)

    return read


def _is_too_deep(value: Any) -> bool:
    layer = [value]
    for _ in range(DEEPEST + 1):
        containers = (each for each in layer if isinstance(each, dict | list))
        layer = [
            item
            for each in containers
            for item in (each.values() if isinstance(each, dict) else each)
        ]
    return bool(layer)


def _refuse_json(text: str) -> NoReturn:
    """Find the first fault of those that the parser's hooks can see but not place."""
    from rareq._formats.positions import json_values

    seen: dict[Location, int] = {}
    for location, line, token in json_values(text):
        if len(location) > DEEPEST:
            refuse_line(line, "too_deep", TOO_DEEP)
        if location in seen:
            refuse_repeat(location, line, seen[location])
        seen[location] = line
        if (number := _JSON_NUMBER.match(token)) and (objection := number_objection(number[0])):
            refuse_line(line, "out_of_range", objection, location)
    raise InvalidJob.at((), "too_deep", TOO_DEEP) from None


def _parse_toml(text: str) -> Any:
    import tomllib

    def read_float(token: str) -> float:
        if objection := number_objection(token):
            refuse_line(text.count("\n", 0, text.find(token)) + 1, "out_of_range", objection)
        return float(token)

    try:
        value = tomllib.loads(text, parse_float=read_float)
    except RecursionError:
        raise InvalidJob.at((), "too_deep", TOO_DEEP) from None
    except InvalidJob:
        raise
    except ValueError as error:
        reason, _, place = str(error).partition(" (at ")
        found = re.match(r"line (\d+), column (\d+)", place)
        line, column = (int(found[1]), f" at column {found[2]}") if found else (0, "")
        detail = f"not valid TOML{column}: {reason[0].lower()}{reason[1:200]}"
        refuse_line(line or text.rstrip().count("\n") + 1, "invalid_syntax", detail)
    if _is_too_deep(value):
        raise InvalidJob.at((), "too_deep", TOO_DEEP)
    return value
