"""The time that a job has been worked on, which leaves out its time in a queue."""

from dataclasses import dataclass

# A pause this short between two tasks is the engine's own bookkeeping, and counts.
_HANDOVER = 0.02


@dataclass
class Clock:
    """Adds up the stretches of wall time during which some task ran."""

    seconds: float = 0.0
    until: float = 0.0

    def cover(self, started: float, ended: float) -> None:
        since = self.until if started < self.until + _HANDOVER else started
        self.seconds += max(ended - since, 0.0)
        self.until = max(self.until, ended)
