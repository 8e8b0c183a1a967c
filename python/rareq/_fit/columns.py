"""A trace as text: a column of times or gaps, perhaps one of sizes, and perhaps a header."""

import csv
import math
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from itertools import chain, islice, zip_longest

import numpy as np

from rareq._errors import InvalidJob
from rareq._fit.recording import Options, Recording, refuse
from rareq._formats.importers.numerals import decimal_mark, read_number
from rareq._model.base import listing, show, suggest

# The lines that decide the layout.
_HEAD = 500
# What a spreadsheet writes for a failed formula, such as #N/A, is no comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)")
_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[\d.,' _\xa0\u202f’]*([eE][-+]?\d+)?\s*")
_CLOCK = re.compile(
    r"\s*(?:(\d{4}-\d\d-\d\d)[T ])?(\d\d?:\d\d:\d\d)(?:[.,](\d+))? ?(Z|[-+][\d:]+)?\s*"
)
_NAMES = {
    "gaps": r"gaps?|inter ?arrivals?|iat|ipg|delta|dt|intervals?",
    "times": r"times?|time ?stamps?|ts|t|arrivals?|date ?time|epoch|seconds",
    "sizes": r"sizes?|lengths?|len|bytes|bits|octets",
}
_UNITS = {
    "ns": "ns|nsec|nanos|nanoseconds",
    "us": "us|µs|μs|usec|micros|microseconds",
    "ms": "ms|msec|millis|milliseconds",
    "s": "s|secs?|seconds",
    "min": "min|minutes",
    "h": "h|hours",
}
_SIZE_UNITS = {"kB": "kb|kbytes", "KiB": "kib", "b": "bits?", "B": "bytes?|octets"}

Row = tuple[int, list[str]]


def read_columns(lines: Iterable[str], options: Options) -> Recording:
    lines = iter(lines)
    head = list(islice(lines, _HEAD))
    if any("\0" in line for line in head):
        refuse("this is neither text nor a pcap or pcapng capture", "invalid_syntax")
    delimiter = _delimiter(head)
    rows = _rows(chain(head, lines), delimiter)
    header, body = _split(list(islice(rows, _HEAD)), delimiter)
    names = header or [""] * len(body[0][1])
    first, second = _choose(names, body, options)
    cells = [row[at] for _, row in body for at in (first, second) if at is not None and row[at:]]
    mark = decimal_mark(cells, delimiter or " ")
    number = _number_reader(mark)
    sample = "".join(body[0][1][first : first + 1])
    origin, time = _time_reader(sample, number)
    values, sizes, places = array("d"), array("d"), array("L")
    for line, row in chain(body, rows):
        if _COMMENT.match(row[0]):
            continue
        try:
            if len(row) != len(names) and _is_ragged(row, len(names), max(first, second or 0)):
                refuse(f"the first row has {len(names)} columns, and this one has {len(row)}")
            values.append(time(row[first]))
            if second is not None:
                sizes.append(number(row[second]))
        except InvalidJob as error:
            refuse(f"line {line}: {error}", error.errors[0].code)
        places.append(line)
    is_clock, role = bool(_CLOCK.fullmatch(sample)), _role(names[first])
    return Recording(
        values=np.frombuffer(values),
        origin=origin,
        sizes=None if second is None else np.frombuffer(sizes),
        holds="times" if is_clock or role == "times" else "gaps" if role == "gaps" else None,
        time_unit="s" if is_clock else _unit(names[first], _UNITS),
        size_unit=None if second is None else _unit(names[second], _SIZE_UNITS),
        place=lambda at: f"line {places[at]}",
        notes=_passed_over(names, first, second),
    )


def _is_ragged(row: list[str], width: int, last_used: int) -> bool:
    """Further cells may be a number that a comma has split."""
    return len(row) <= last_used or any(_NUMBER.fullmatch(cell) for cell in row[width:])


def _delimiter(head: list[str]) -> str | None:
    """None stands for spaces, and a line feed for a single column."""
    lines = [line.strip("\r\n") for line in head if not _COMMENT.match(line)]
    lines = [line for line in lines if line.strip()]
    data = lines[len(lines) // 2 :]

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in data) > len(data)

    for delimiter in "\t;|":
        if mostly(re.escape(delimiter)):
            return delimiter
    if mostly(f"^{_CLOCK.pattern}$"):
        return "\n"
    if not mostly(",") or mostly(r"^\s*\d+,\d+ +\d+\s*$"):
        return None
    # 0,25 is one number or two. No size begins with 0, and a header would have a comma too.
    pairs = [re.fullmatch(r"\s*\d+,(\d+)([eE][-+]?\d+)?\s*", line) for line in data]
    has_name = "," not in lines[0] and len(lines) > 1 and lines[1].lstrip()[:1].isdigit()
    if all(pairs) and (has_name or any(p and (p[1][0] == "0" or p[2]) for p in pairs)):
        return "\n"
    return ","


def _rows(lines: Iterator[str], delimiter: str | None) -> Iterator[Row]:
    """The rows that are not empty, each with the number of its line."""
    if delimiter is None or delimiter == "\n":
        rows = (line.replace('"', "").strip().split(delimiter) for line in lines)
        yield from ((line, row) for line, row in enumerate(rows, 1) if any(row))
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, row) for row in reader if "".join(row).strip())
    except csv.Error as error:
        refuse(f"line {reader.line_num}: {error}", "invalid_syntax")


def _split(head: list[Row], delimiter: str | None) -> tuple[list[str] | None, list[Row]]:
    """The header, which may be a comment, and the rows below it. Titles above it are dropped."""

    def is_data(row: list[str]) -> bool:
        filled = [cell for cell in row if cell.strip()]
        count = sum(bool(_NUMBER.fullmatch(cell) or _CLOCK.fullmatch(cell)) for cell in filled)
        return not _COMMENT.match(row[0]) and count > 0

    def is_header(row: list[str]) -> bool:
        return not is_data(row) and any(map(_role, row))

    below = next((at + 1 for at, (_, row) in enumerate(head[:20]) if is_header(row)), 0)
    start = next((at for at in range(below, len(head)) if is_data(head[at][1])), None)
    if start is None:
        refuse("no line holds a number; a trace has a time or a gap on each line")
    width = len(head[start][1])
    header = None
    for _, row in reversed(head[:start]):
        text = "\0".join(row).lstrip("#%/ \0")
        if delimiter is None:
            # A unit in brackets belongs to the name before it.
            text = text.replace("\0", " ") if width == 1 else re.sub(r"\0(?=[(\[])", " ", text)
        names = [name.strip() for name in (text.split("\0") if row[0].strip() else row)]
        if len(names) < width or (delimiter is None and len(names) > width):
            continue
        if any(map(_role, names)) and not all(map(_is_unit, names)):
            # The row below it held their units.
            pairs = zip_longest(names, header or (), fillvalue="")
            return [" ".join(pair).strip() for pair in pairs], head[start:]
        if not _COMMENT.match(row[0]):
            header = header or names
    return header, head[start:]


def _is_unit(name: str) -> bool:
    return bool(re.fullmatch("|".join([*_UNITS.values(), *_SIZE_UNITS.values()]), _words(name)))


def _words(name: str) -> str:
    return " ".join(
        re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))
    ).lower()


def _role(name: str) -> str | None:
    words = _words(name)
    return next((role for role, own in _NAMES.items() if re.search(rf"\b({own})\b", words)), None)


def _unit(name: str, units: dict[str, str]) -> str | None:
    words = _words(name)
    return next((unit for unit, own in units.items() if re.search(rf"\b({own})\b", words)), None)


def _choose(names: list[str], body: list[Row], options: Options) -> tuple[int, int | None]:
    """The column of times or gaps, and that of sizes."""
    used = [at for at in range(len(names)) if any("".join(r[at : at + 1]).strip() for _, r in body)]
    first, second = (_find(names, given) for given in (options.column, options.size_column))

    def only(role: str, option: str) -> int | None:
        found = [at for at in used if _role(names[at]) == role and at not in (first, second)]
        if len(found) > 1:
            alike = listing(names[at] for at in found)
            refuse(f"{alike} may each hold the {role}; choose one with {option}", "ambiguous")
        return found[0] if found else None

    for role in (options.holds,) if options.holds else ("times", "gaps"):
        first = only(role, "--column") if first is None else first
    second = only("sizes", "--size-column") if second is None else second
    rest = [at for at in used if at not in (first, second)]
    if first is None and second is None and len(rest) == 2 and not any(names):
        counts = [row[rest[0]].strip() for _, row in body]
        if not any(counts == list(map(str, range(n, n + len(counts)))) for n in (0, 1)):
            return rest[0], rest[1]
    if first is None and len(rest) != 1:
        columns = f"the columns are {listing(names)}" if any(names) else f"it has {len(names)}"
        detail = "say which column holds the times or gaps with --column, and sizes with"
        refuse(f"{detail} --size-column; {columns}", "ambiguous")
    return rest[0] if first is None else first, second


def _find(names: list[str], given: str | int | None) -> int | None:
    if given is None:
        return None
    if given in names:
        return names.index(str(given))
    if str(given).isdecimal() and 1 <= int(given) <= len(names):
        return int(given) - 1
    advice = suggest(given, names) if any(names) else f"give a number from 1 to {len(names)}"
    refuse(f"there is no column {show(given)}; {advice}", "unknown_name")


def _passed_over(names: list[str], first: int, second: int | None) -> list[str]:
    others = [name for at, name in enumerate(names) if name and at not in (first, second)]
    return [f"These columns were not used: {listing(others)}."] if others else []


def _number_reader(mark: str | None) -> Callable[[str], float]:
    def number(text: str) -> float:
        if mark == "." or "." not in text:
            try:
                if math.isfinite(value := float(text.replace(",", ".") if mark == "," else text)):
                    return value
            except ValueError:
                pass
        return read_number(text, mark)

    return number


def _time_reader(sample: str, number: Callable[[str], float]) -> tuple[int, Callable[[str], float]]:
    """An origin, and a reader of the time since then. A double would round the seconds since
    1970 to a quarter of a microsecond, which is twenty packets on a fast link."""
    if _CLOCK.fullmatch(sample):
        start = _clock(sample, 0)
        return 0, lambda text: _clock(text, int(start))
    try:
        origin = int(number(sample))
    except InvalidJob:
        return 0, number
    if abs(origin) < 10**6:
        return 0, number

    def since(text: str) -> float:
        value = number(text)
        try:
            exact = Decimal(text.replace(",", "."))
        except ArithmeticError:
            return value - origin
        return float(exact - origin) if float(exact) == value else value - origin

    return origin, since


def _clock(text: str, origin: int) -> float:
    if not (parts := _CLOCK.fullmatch(text)):
        refuse(f"{show(text)} is not a time such as 2024-05-17 09:30:00.25", "invalid_type")
    day, time, fraction, zone = parts.groups()
    return _second(day, time, zone) - origin + float(f"0.{fraction or 0}")


@lru_cache(maxsize=1)
def _second(day: str | None, time: str, zone: str | None) -> int:
    try:
        moment = datetime.fromisoformat(f"{day or '1970-01-01'}T{time:0>8}{zone or ''}")
    except ValueError as error:
        refuse(f"{show(time)} is no valid time: {error}", "invalid_type")
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
