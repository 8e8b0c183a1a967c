"""YAML 1.2 with its core schema: `1e-9` is a number, and `no` and `2024-01-01` are text.

PyYAML only parses. The data is built from its events, so its YAML 1.1 types play no part, no
tag can construct an object, every value has a line, and aliases cannot multiply a small file
into a huge one.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml
from yaml import events

from rareq._errors import Location
from rareq._formats.syntax import (
    DEEPEST,
    TOO_DEEP,
    Document,
    number_objection,
    refuse_line,
    refuse_repeat,
)
from rareq._model.base import show

_MOST_ALIASED_VALUES = 1_000_000
_WORDS = {
    spelling: value
    for word, value in (("null", None), ("true", True), ("false", False))
    for spelling in (word, word.title(), word.upper())
} | {"": None, "~": None}
_DECIMAL = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_OTHER_BASE = re.compile(r"0o[0-7]{1,40}|0x[0-9a-fA-F]{1,32}")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_CORE = "tag:yaml.org,2002:"
_CORE_TAGS = {_CORE + name for name in ("str", "int", "float", "bool", "null", "seq", "map")}


def parse_yaml(text: str) -> Document:
    builder = _Builder(_events(text))
    return Document(builder.document(), lambda: builder.lines)


def _events(text: str) -> Iterator[Any]:
    # libyaml, which PyYAML's wheels bring, is some twenty times as fast as a parser in Python.
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        yield from iter(loader(text).get_event, None)
    # The parser in Python lets chr() fail.
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        if mark := getattr(error, "problem_mark", None):
            problem = getattr(error, "problem", "")
            if text[mark.index : mark.index + 1] == "\t":
                problem = "a tab; indent with spaces"
            elif (start := getattr(error, "context_mark", None)) and start.line < mark.line:
                problem += f" ({getattr(error, 'context', '')} from line {start.line + 1})"
            line, detail = mark.line + 1, f" at column {mark.column + 1}: {problem}"
        else:
            unprintable = yaml.reader.Reader.NON_PRINTABLE.search(text)
            line = text.count("\n", 0, unprintable.start() if unprintable else 0) + 1
            detail = ": " + str(error).partition("\n")[0]
        refuse_line(line, "invalid_syntax", f"not valid YAML{detail}")


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    def __init__(self, stream: Iterator[Any]) -> None:
        self.lines: dict[Location, int] = {}
        self._stream = stream
        self._anchors: dict[str, Any] = {}
        self._aliased = 0

    def document(self) -> Any:
        data = None
        for event in self._stream:
            if isinstance(event, events.DocumentStartEvent):
                value = self._value(next(self._stream), ())
                if data is not None and value is not None:
                    detail = "a second document begins here; a file holds one job"
                    refuse_line(_line(event), "invalid_syntax", detail)
                data = value if data is None else data
        return data

    def _value(self, event: Any, place: Location) -> Any:
        line = self.lines.setdefault(place, _line(event))
        if len(place) > DEEPEST:
            refuse_line(line, "too_deep", TOO_DEEP)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                detail = f"no complete anchor {show(event.anchor)} comes before this alias"
                refuse_line(line, "invalid_syntax", detail, place)
            return self._copy(self._anchors[event.anchor], len(place), line)
        if event.tag and event.tag not in _CORE_TAGS:
            detail = f"the tag {show(event.tag)} is not accepted; remove it"
            refuse_line(line, "invalid_syntax", detail, place)
        if isinstance(event, events.ScalarEvent):
            value = _scalar(event, place)
        elif isinstance(event, events.SequenceStartEvent):
            value = [self._value(item, (*place, at)) for at, item in enumerate(self._children())]
        else:
            value = self._mapping(place)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield event

    def _mapping(self, place: Location) -> dict[str, Any]:
        """Keys are text as written. `<<` merges other mappings in, below the keys given here."""
        mapping: dict[str, Any] = {}
        for key in self._children():
            if not isinstance(key, events.ScalarEvent):
                refuse_line(_line(key), "invalid_type", "a key must be plain text", place)
            below = (*place, key.value)
            if key.value in mapping:
                refuse_repeat(below, _line(key), self.lines[below])
            self.lines[below] = _line(key)
            mapping[key.value] = self._value(next(self._stream), below)
        merged: Any = mapping.get("<<")
        sources = merged if isinstance(merged, list) else [merged]
        if all(isinstance(source, dict) for source in sources):
            del mapping["<<"]
            for source in sources:
                mapping = source | mapping
        return mapping

    def _copy(self, value: Any, depth: int, line: int) -> Any:
        self._aliased += 1
        if self._aliased > _MOST_ALIASED_VALUES:
            detail = f"aliases expand to more than {_MOST_ALIASED_VALUES:,} values"
            refuse_line(line, "out_of_range", detail)
        if depth > DEEPEST:
            refuse_line(line, "too_deep", TOO_DEEP)
        if isinstance(value, dict):
            return {key: self._copy(item, depth + 1, line) for key, item in value.items()}
        if isinstance(value, list):
            return [self._copy(item, depth + 1, line) for item in value]
        return value


def _scalar(event: Any, place: Location) -> Any:
    text: str = event.value
    if event.tag == _CORE + "str" or (event.style and not event.tag):
        return text
    if text in _WORDS:
        return _WORDS[text]
    if _OTHER_BASE.fullmatch(text):
        return int(text, 0)
    if _NOT_FINITE.fullmatch(text):
        text = text.replace(".", "")
    elif not _DECIMAL.fullmatch(text):
        return text
    if objection := number_objection(text):
        refuse_line(_line(event), "out_of_range", objection, place)
    return int(text) if text.lstrip("+-").isdigit() else float(text)
