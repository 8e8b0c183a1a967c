"""Where each value stands in JSON or TOML text, which the standard parsers do not tell.

The scanners run only to place an error, and only on text that is well formed up to it.
"""

import json
import re
from collections.abc import Iterator

from rareq._errors import Location

_STRING = r'"(?:[^"\\]|\\.)*+"'
_JSON_TOKEN = re.compile(rf'{_STRING}|[\[\]{{}},:]|[^\s\[\]{{}},:"]+', re.DOTALL)
_TOML_TOKEN = re.compile(
    rf'#[^\n]*|"""(?:[^\\]|\\.)*?"{{3,5}}|\'\'\'.*?\'{{3,5}}|{_STRING}|\'[^\']*\''
    r"|[\[\]{},=.\n]|[^\s\[\]{},=.#\"']+",
    re.DOTALL,
)


def _tokens(pattern: re.Pattern[str], text: str) -> Iterator[tuple[str, int]]:
    line, counted = 1, 0
    for match in pattern.finditer(text):
        line += text.count("\n", counted, match.start())
        counted = match.start()
        yield match[0], line


def json_values(text: str) -> Iterator[tuple[Location, int, str]]:
    """Each value's location, its line (its key's, if it has one) and its first token."""
    path: list[str | int] = []
    key_line, wants_key = 0, False
    for token, line in _tokens(_JSON_TOKEN, text):
        if token in ("]", "}"):
            path.pop()
            wants_key = False
        elif token == ",":
            if isinstance(path[-1], int):
                path[-1] += 1
            else:
                wants_key = True
        elif wants_key:
            path[-1], key_line, wants_key = json.loads(token), line, False
        elif token != ":":
            yield tuple(path), key_line or line, token
            key_line, wants_key = 0, token == "{"
            if token in ("[", "{"):
                path.append("" if wants_key else 0)


def toml_lines(text: str) -> dict[Location, int]:
    """The line on which each table, key and array item first appears."""
    return _TomlScanner(text).scan()


class _TomlScanner:
    def __init__(self, text: str) -> None:
        tokens = [each for each in _tokens(_TOML_TOKEN, text) if not each[0].startswith("#")]
        self._ahead = [("", 0), *reversed(tokens)]
        self._lines: dict[Location, int] = {}
        # The index of the latest table in each array of tables.
        self._latest: dict[Location, int] = {}

    def scan(self) -> dict[Location, int]:
        table: Location = ()
        while self._next:
            if self._take("["):
                table = self._header()
            elif not self._take("\n"):
                self._pair(table)
        return self._lines

    @property
    def _next(self) -> str:
        return self._ahead[-1][0]

    def _take(self, *tokens: str) -> bool:
        found = self._next in tokens
        if found:
            self._ahead.pop()
        return found

    def _step(self, parent: Location) -> Location:
        token, line = self._ahead.pop()
        if token[0] in "\"'":
            import tomllib

            token = tomllib.loads(f"key = {token}")["key"]
        self._lines.setdefault((*parent, token), line)
        return (*parent, token)

    def _key(self, parent: Location) -> Location:
        place = self._step(parent)
        while self._take("."):
            place = self._step((*place, self._latest[place]) if place in self._latest else place)
        return place

    def _header(self) -> Location:
        is_array, line = self._take("["), self._ahead[-1][1]
        place = self._key(())
        if is_array:
            self._latest[place] = self._latest.get(place, -1) + 1
            place = (*place, self._latest[place])
        self._lines[place] = line
        while self._take("]"):
            pass
        return place

    def _pair(self, table: Location) -> None:
        place = self._key(table)
        self._take("=")
        self._value(place)

    def _value(self, place: Location) -> None:
        self._lines.setdefault(place, self._ahead[-1][1])
        if self._next not in ("[", "{"):
            while self._next not in (",", "]", "}", "\n", ""):
                self._ahead.pop()
            return
        is_array, index = self._ahead.pop()[0] == "[", 0
        while not self._take("]", "}"):
            if self._take(",", "\n"):
                continue
            if is_array:
                self._value((*place, index))
                index += 1
            else:
                self._pair(place)
