"""What every importer fills in: a network, where its values stood, and what was refused."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice
from typing import Any, NoReturn

from rareq._errors import Fault, InvalidJob, Location, pointer_to
from rareq._model.base import show
from rareq._model.faults import parse
from rareq._model.network import Network

_MOST_FAULTS = 20
_MOST_NOTED = 12
# One wrong letter in seven: "capcity" is a slip for capacity, but "city" and "height" are words.
_SLIP_LIKENESS = 0.85
_SHORTEST_MISSPELT = 5


def reject(detail: str, code: str = "unsupported") -> NoReturn:
    raise InvalidJob.at((), code, detail) from None


def key_of(heading: str) -> str:
    """A field's name without letter case and separators: "Service Rate" is service_rate."""
    return re.sub(r"[\W_]", "", heading).casefold()


def loosely(name: str) -> str:
    """A node's name without letter case and spacing. Its punctuation counts: a+ is not a−."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", name)).casefold()


def require_unlike(what: str, name: str, known: Mapping[str, str]) -> None:
    """Refuse to pass over what looks like a slip for one of the `known` keys."""
    words = [key for key in known if len(key) >= _SHORTEST_MISSPELT]
    given = key_of(name)[:60]
    shuffled = [key for key in words if sorted(key) == sorted(given)]
    for key in shuffled or get_close_matches(given, words, n=1, cutoff=_SLIP_LIKENESS):
        reject(f"unknown {what} {show(name)}; did you mean {show(known[key])}?", "unknown_field")


class Draft:
    def __init__(self) -> None:
        self.nodes: list[dict[str, Any]] = []
        self.network: dict[str, Any] = {"nodes": self.nodes}
        self._places: dict[str, str] = {}
        self._faults: list[Fault] = []
        self._notes: dict[str, None] = {}
        self._passed_over: dict[str, dict[str, None]] = {}

    def add(self, part: dict[str, Any], place: str, field: str = "nodes") -> None:
        """Add a node, a flow or a pool, which stands at `place` in the source."""
        parts = self.network.setdefault(field, [])
        self._places[f"/network/{field}/{len(parts)}"] = place
        parts.append(part)

    def mark(self, field: Location, place: str) -> None:
        """Say where a field of the node that will be added next stands in the source."""
        self._places[pointer_to(("network", "nodes", len(self.nodes), *field))] = place

    def note(self, sentence: str) -> None:
        self._notes[sentence] = None

    def pass_over(self, kind: str, which: str) -> None:
        """Note one more thing of a `kind` that means nothing to the queues."""
        self._passed_over.setdefault(kind, {})[which] = None

    def notes(self) -> list[str]:
        notes = list(self._notes)
        for kind, things in self._passed_over.items():
            hidden = len(things) - _MOST_NOTED
            more = f" and {hidden} more" if hidden > 0 else ""
            notes.append(f"passed over {kind}: {', '.join(islice(things, _MOST_NOTED))}{more}")
        return notes

    @contextmanager
    def reading(self, place: str) -> Iterator[None]:
        """Note a refusal inside as one of `place`, and go on, so that all are listed at once."""
        try:
            yield
        except InvalidJob as error:
            if len(self._faults) < _MOST_FAULTS:
                self._faults += (Fault(e.code, "", f"{place}: {e.detail}") for e in error.errors)
        if len(self._faults) >= _MOST_FAULTS:
            self.require_no_faults()

    def require_no_faults(self) -> None:
        if self._faults:
            raise InvalidJob(dict.fromkeys(self._faults))

    def checked(self) -> dict[str, Any]:
        """The network as JSON data, once the job model has accepted it."""
        self.require_no_faults()
        try:
            network = parse(Network, self.network, within=("network",))
        except InvalidJob as error:
            raise error.placed(self._places) from None
        return network.model_dump(mode="json", exclude_unset=True, exclude_none=True)


def of_node(name: object) -> str:
    return f"node {show(name)}"


def unique_names(names: Iterable[str]) -> list[str]:
    """Things of one name are told apart by #2, #3 and so on."""
    taken: dict[str, None] = {}
    copies: Counter[str] = Counter()
    for name in names:
        free = name
        while free in taken:
            copies[name] += 1
            free = f"{name}#{copies[name] + 1}"
        taken[free] = None
    return list(taken)
