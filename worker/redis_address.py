"""One reading of a Redis URL, for the store and the broker alike."""

import re
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import urlsplit

import redis
from redis.connection import parse_url

from rareq._facade import InvalidJob, show

_TLS_OPTIONS = (
    *("ssl_ca_certs", "ssl_ca_path", "ssl_ca_data", "ssl_cert_reqs", "ssl_check_hostname"),
    *("ssl_certfile", "ssl_keyfile", "ssl_password", "ssl_min_version", "ssl_ciphers"),
)
_OPTIONS = ("host", "port", "db", "username", "password", "protocol", "client_name")
_TUNING = ("socket_keepalive", "socket_read_size", "health_check_interval")
# A URL that other programs share may have these. The service's promises rest on its own.
_IGNORED = (
    *("socket_timeout", "socket_connect_timeout", "timeout", "max_connections"),
    *("retry_on_timeout", "retry_on_error", "decode_responses", "encoding"),
)


@dataclass(frozen=True)
class RedisAddress:
    connection_class: type[redis.Connection]
    # The arguments of a connection; they may hold passwords.
    options: dict[str, Any] = field(repr=False)

    @classmethod
    def of(cls, url: str) -> Self:
        """As redis-py reads it. A refusal never quotes a value, which may be a password."""
        try:
            given: dict[str, Any] = parse_url(url)  # type: ignore[no-untyped-call]
            parts = urlsplit(url)
        except ValueError as error:
            named = re.match(r"Invalid value for '(\w+)'", str(error))
            raise _refusal(f"its {named[1]} is not valid" if named else None) from None
        if parts.scheme == "unix" or parts.fragment or not re.fullmatch(r"/?\d*/?", parts.path):
            raise _refusal(None)
        has_tls = parts.scheme == "rediss"
        given.pop("connection_class", None)
        options = {name: value for name, value in given.items() if name not in _IGNORED}
        for name in options:
            if name in _TLS_OPTIONS and not has_tls:
                raise _refusal(f"{name} needs rediss://")
            if name not in _OPTIONS + _TUNING + _TLS_OPTIONS:
                raise _refusal(f"it has the unknown option {show(name)}")
        if options.get("protocol", 3) not in (2, 3):
            raise _refusal("its protocol must be 2 or 3")
        if has_tls:
            # Celery's manual spells these CERT_REQUIRED and so on.
            demand = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
            if demand not in ("required", "optional", "none"):
                raise _refusal("its ssl_cert_reqs must be required, optional or none")
            options = {"ssl_check_hostname": True, **options, "ssl_cert_reqs": demand}
        defaults = {"host": "localhost", "port": 6379, "db": 0}
        return cls(redis.SSLConnection if has_tls else redis.Connection, defaults | options)

    @property
    def is_unverified(self) -> bool:
        """The URL asks for TLS without a check of the certificate."""
        return self.options.get("ssl_cert_reqs") == "none"


def _refusal(cause: str | None) -> InvalidJob:
    detail = "--redis takes an address such as redis://127.0.0.1:6379/0, or rediss:// for TLS"
    advice = "write / ? # in a password as %2F %3F %23"
    return InvalidJob.at((), "invalid_option", f"{detail}; {cause or advice}")
