"""The two ways in which a job gives no result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

Location = tuple[str | int, ...]


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a job. `pointer` is a JSON Pointer to the field."""

    code: str
    pointer: str
    detail: str

    @classmethod
    def at(cls, location: Location, code: str, detail: str) -> "Fault":
        return cls(code, pointer_to(location), _encodable(detail))

    def __str__(self) -> str:
        return f"{self.pointer}: {self.detail}" if self.pointer else self.detail


def pointer_to(location: Location) -> str:
    parts = (str(part).replace("~", "~0").replace("/", "~1") for part in location)
    return _encodable("".join(f"/{part}" for part in parts))


def _encodable(text: str) -> str:
    """Spell out lone surrogates, which no terminal or response could carry."""
    return text.encode(errors="backslashreplace").decode()


class InvalidJob(ValueError):
    """The job cannot be run as written; `errors` lists why."""

    def __init__(self, errors: Iterable[Fault]) -> None:
        self.errors = list(errors)
        super().__init__(self.errors)

    @classmethod
    def at(cls, location: Location, code: str, detail: str) -> "InvalidJob":
        return cls([Fault.at(location, code, detail)])

    def placed(self, places: Mapping[str, str]) -> "InvalidJob":
        """Begin each detail with where a file has its field, or else the nearest parent.

        `places` maps pointers to such words as "line 3" or "cell B2".
        """

        def place(fault: Fault) -> Fault:
            pointer = fault.pointer
            while pointer and pointer not in places:
                pointer = pointer.rpartition("/")[0]
            where = f"{places[pointer]}: " if pointer else ""
            return Fault(fault.code, fault.pointer, _encodable(where) + fault.detail)

        return InvalidJob(map(place, self.errors))

    def __str__(self) -> str:
        return "\n".join(map(str, self.errors))


class JobFailed(RuntimeError):
    """A valid job broke down while it ran."""
