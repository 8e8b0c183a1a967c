"""What one event does, worked out for all states at once.

A *path* is one course that the event can take: the guards on the state before it, and the edits
so far. A question about the state, such as whether a node is full, splits a path in two.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rareq._compiled.chain.declaration import Condition, Coordinate, Form
from rareq._compiled.chain.stations import NoChain

# The guards and edits that may be written, which keeps compiling under about a second.
_MOST_WORK = 1_500_000
# A path costs about as much time as this many of them.
_WORK_PER_PATH = 8

_Range = tuple[int | None, int | None]


class Path(NamedTuple):
    share: float
    guards: Mapping[Form, _Range]
    edits: Mapping[int, int]

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return tuple(Condition(form, *limits) for form, limits in self.guards.items())

    @property
    def changes(self) -> Form:
        return tuple(edit for edit in self.edits.items() if edit[1])

    def times(self, probability: float) -> "Path":
        return Path(self.share * probability, self.guards, self.edits)


START = Path(1.0, {}, {})


def merged(paths: Iterable[Path]) -> list[Path]:
    """Paths that differ only in the order of their choices become one."""
    found: dict[object, Path] = {}
    for path in paths:
        key = frozenset(path.guards.items()), frozenset(path.changes)
        known = found.get(key)
        found[key] = path._replace(share=path.share + known.share) if known else path
    return list(found.values())


class Paths:
    """Extends paths over these coordinates, and raises `NoChain` when they become too many."""

    def __init__(self, coordinates: Sequence[Coordinate]) -> None:
        self._coordinates, self._work = coordinates, 0

    def edit(self, path: Path, coordinate: int, change: int) -> Path:
        self.spend(len(path.edits))
        edits = {**path.edits, coordinate: path.edits.get(coordinate, 0) + change}
        return Path(path.share, path.guards, edits)

    def split(self, path: Path, form: Form, threshold: int) -> tuple[list[Path], list[Path]]:
        """The path where the form, after the edits so far, is below `threshold`, and where it is
        not. Each list is empty if that cannot be. The form's weights must be positive."""
        threshold -= sum(weight * path.edits.get(at, 0) for at, weight in form)
        low, high = path.guards.get(form, (None, None))
        most = self._coordinates[form[0][0]].bound if high is None and len(form) == 1 else None
        most = high if most is None else most * form[0][1]
        if threshold <= (low or 0):
            return [], [path]
        if most is not None and threshold > most:
            return [path], []
        self.spend(len(path.guards) + len(form))
        below, above = (
            Path(path.share, {**path.guards, form: limits}, path.edits)
            for limits in ((low, threshold - 1), (threshold, high))
        )
        return [below], [above]

    def spend(self, work: int) -> None:
        self._work += work + _WORK_PER_PATH
        if self._work > _MOST_WORK:
            raise NoChain("the network has too many kinds of transition for a Markov chain")
