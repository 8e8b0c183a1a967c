"""The memory that bodies may take, on their way in or out. No key can take more than half."""

from collections import Counter

from fastapi import Response
from starlette.types import Receive, Scope, Send

from rareq.api.lanes import SMALL_BYTES
from rareq.api.problems import busy

# A key's quota, in bodies of the largest size, and in any case.
_BODIES_OF_A_KEY, _LEAST_BYTES = 4, 64_000_000
_PIECE_BYTES = 262_144


class MemoryQuota:
    """For the event loop's thread only."""

    def __init__(self, max_body_bytes: int) -> None:
        self.of_a_key = max(_BODIES_OF_A_KEY * max_body_bytes, _LEAST_BYTES)
        self.taken: Counter[str] = Counter()


class Reservation:
    """One request's part of the quota. A small request needs none."""

    def __init__(self, quota: MemoryQuota, owner: str) -> None:
        self._quota, self._owner, self.size = quota, owner, 0

    def resize(self, size: int) -> None:
        """Refuse the request if it needs more than is left; but one alone may have any size."""
        quota, size = self._quota, size if size > SMALL_BYTES else 0
        more, own, every = size - self.size, quota.taken[self._owner], quota.taken.total()
        is_short = own + more > quota.of_a_key or every + more > 2 * quota.of_a_key
        if more > 0 and is_short and every > self.size:
            raise busy("too many large requests or answers are under way")
        quota.taken[self._owner] += more
        self.size = size


class PacedResponse(Response):
    """Sent no faster than it is read, so its request lasts as long as its memory is in use."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        head = {"status": self.status_code, "headers": self.raw_headers}
        await send({"type": "http.response.start", **head})
        for start in range(0, len(self.body) or 1, _PIECE_BYTES):
            end = start + _PIECE_BYTES
            piece = {"body": self.body[start:end], "more_body": end < len(self.body)}
            await send({"type": "http.response.body", **piece})
