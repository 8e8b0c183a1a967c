"""Who may call, and how often."""

import hmac
import ipaddress
import math
import time
from collections.abc import Iterable, Mapping, Sequence

from rareq._facade import show
from rareq.api.problems import Refusal
from rareq.worker.offloaded import digest

# Owns every job of a server without keys.
_EVERYONE = "everyone"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Gate:
    """For the event loop's thread only."""

    def __init__(
        self,
        keys: Iterable[str],
        local_only: bool,
        origins: Sequence[str],
        requests_per_second: float,
    ) -> None:
        # Other sites whose pages may call.
        self.origins = origins
        # The digest of a key also names the owner of its jobs, so no key is ever stored.
        self._owners = [digest(key) for key in keys]
        self._local_only = local_only
        self._rate = requests_per_second
        self._buckets: dict[str, tuple[float, float]] = {}

    @property
    def needs_key(self) -> bool:
        return bool(self._owners)

    def admit(self, headers: Mapping[str, str]) -> str:
        """The caller, as the owner of jobs."""
        if self.needs_key:
            owner = self._identify(headers.get("authorization", ""))
        else:
            owner = _EVERYONE
            self._refuse_other_sites(headers)
        self._charge(owner)
        return owner

    def _identify(self, authorization: str) -> str:
        scheme, _, key = authorization.partition(" ")
        given = digest(key.strip())
        matches = [owner for owner in self._owners if hmac.compare_digest(owner, given)]
        if scheme.lower() != "bearer" or not matches:
            detail = "this server needs one of its API keys, sent as Authorization: Bearer KEY"
            raise Refusal(401, "unauthorized", detail, {"WWW-Authenticate": "Bearer"})
        return matches[0]

    def _refuse_other_sites(self, headers: Mapping[str, str]) -> None:
        """With no key to lack, a foreign page could use the visitor's browser to get in."""
        host = headers.get("host", "localhost")
        name = host if host.endswith("]") else host.rsplit(":", 1)[0]
        # A foreign name that resolves to this machine would make that page's origin our own.
        if self._local_only and not is_loopback(name):
            detail = f"a server without keys answers only as localhost; got the host {show(host)}"
            raise Refusal(403, "foreign_host", detail)
        origin = headers.get("origin")
        if origin is None or origin in self.origins or "*" in self.origins:
            return
        if origin.partition("://")[2].lower() != host.lower():
            detail = f"pages of other sites need --allow-origin; got the origin {show(origin)}"
            raise Refusal(403, "foreign_origin", detail)

    def _charge(self, owner: str) -> None:
        """A token bucket that holds one second's worth."""
        now, size = time.monotonic(), max(self._rate, 1.0)
        tokens, then = self._buckets.get(owner, (size, now))
        tokens = min(tokens + (now - then) * self._rate, size)
        if tokens < 1:
            detail = f"this key may make {self._rate:g} requests a second"
            wait = math.ceil((1 - tokens) / self._rate)
            raise Refusal(429, "rate_limited", detail, {"Retry-After": str(wait)})
        self._buckets[owner] = tokens - 1, now
