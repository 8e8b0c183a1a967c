"""Who is next: of the owners that wait, the one that has lately used the least time.

Each process keeps its own account. If each shares its slots fairly, so does the service.
"""

import threading
import time
from collections.abc import Iterable

# Use is forgotten at this pace. A newcomer has a busy owner's slots to itself for about as long.
_HALF_LIFE_SECONDS = 5.0


class Shares:
    def __init__(self) -> None:
        # The seconds that each owner had used at a moment, and that moment.
        self._accounts: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def used(self, owner: str) -> float:
        seconds, then = self._accounts.get(owner, (0.0, 0.0))
        return float(seconds * 0.5 ** (max(time.monotonic() - then, 0) / _HALF_LIFE_SECONDS))

    def charge(self, owner: str, seconds: float) -> None:
        with self._lock:
            self._accounts[owner] = self.used(owner) + seconds, time.monotonic()

    def first(self, owners: Iterable[str]) -> str | None:
        """Among equals, the earliest."""
        return min(owners, key=self.used, default=None)
