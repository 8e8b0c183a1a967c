"""What the parsers of job files share: a parsed document, and refusals that name a line."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, NoReturn

from rareq._errors import InvalidJob, Location, pointer_to
from rareq._model import limits
from rareq._model.base import show

# Room for the deepest free-form value at the deepest place that a job has for one.
DEEPEST = 2 * limits.NESTING
TOO_DEEP = f"values are nested more than {DEEPEST} deep"
_LONGEST_NUMBER = 400


class Document(NamedTuple):
    """The data of a file, and a way to find each value's line."""

    data: Any
    lines: Callable[[], Mapping[Location, int]]

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give each fault that is raised inside the line of its field, or of its nearest parent."""
        try:
            yield
        except InvalidJob as error:
            places = {pointer_to(place): f"line {line}" for place, line in self.lines().items()}
            raise error.placed(places) from None


def refuse_line(line: int, code: str, detail: str, location: Location = ()) -> NoReturn:
    raise InvalidJob.at(location, code, f"line {line}: {detail}") from None


def number_objection(token: str) -> str | None:
    """Why a numeral cannot be taken at its word, if it cannot."""
    if len(token) > _LONGEST_NUMBER:
        return f"a number of {len(token)} characters; at most {_LONGEST_NUMBER} are accepted"
    value = float(token)
    if not math.isfinite(value):
        return f"{token[:40]} is not a finite number; write one below 1e308"
    if value == 0 and re.match(r"[^eE]*[1-9]", token):
        return f"{token[:40]} would be read as 0; write a number above 1e-308"
    return None


def refuse_repeat(location: Location, line: int, first: int) -> NoReturn:
    detail = f"{show(location[-1])} is given twice, first on line {first}; keep one"
    refuse_line(line, "duplicate_key", detail, location)
