"""The commands that start a server or a worker."""

import argparse
import dataclasses
import os
import re
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from rareq._cli import remote
from rareq._cli.common import DONE, FAILED, Commands
from rareq._errors import InvalidJob
from rareq._extras import require
from rareq.api.settings import Limits

_MOST_SLOTS = 1_024
_ORIGIN = re.compile(r"[a-z][a-z0-9+.-]*://([a-z0-9._-]+|\[[0-9a-f:]+\])(:\d+)?")
_OWN_PATHS = ("/v1", "/v1/jobs", "/web", "/page", "/docs", "/healthz", "/metrics")


def add_commands(subparsers: Commands) -> None:
    serve = subparsers.add_parser(
        "serve",
        help="serve the HTTP API and the web page",
        description="Serve the HTTP API and the web page. With RAREQ_API_KEYS (comma-separated) "
        "set, every request needs one of those keys.",
    )
    serve.add_argument("--host", default="127.0.0.1", help="default: %(default)s")
    serve.add_argument(
        "--port", type=_number(int, 0, 65_535), default=8000, help="default: 8000; 0: any free one"
    )
    store = serve.add_mutually_exclusive_group()
    store.add_argument("--data", metavar="DIR", help="keep jobs here; default: rareq-data")
    store.add_argument("--redis", metavar="URL", help="keep jobs there, for `rareq worker` to run")
    _add_concurrency(serve)
    serve.add_argument(
        "--allow-no-keys", action="store_true", help="let anyone who can reach --host use it"
    )
    serve.add_argument(
        "--allow-origin",
        action="append",
        metavar="URL",
        help="let the pages of this site call the API; may be repeated; "
        "default: $RAREQ_ALLOW_ORIGIN, comma-separated",
    )
    serve.add_argument(
        "--root-path",
        metavar="/PREFIX",
        default=os.environ.get("RAREQ_ROOT_PATH", ""),
        help="the path under which a proxy serves it; default: $RAREQ_ROOT_PATH",
    )
    limits = serve.add_argument_group("limits", "Also read from RAREQ_MAX_NODES and so on.")
    for limit in dataclasses.fields(Limits):
        kind = type(limit.default)
        limits.add_argument(
            f"--{limit.name.replace('_', '-')}",
            type=_number(kind, 1 if kind is int else 1e-9, limit.metadata["at_most"]),
            default=os.environ.get(f"RAREQ_{limit.name.upper()}") or limit.default,
            metavar="N",
            help=f"{limit.metadata['help']}; default: {limit.default:.0f}",
        )
    serve.set_defaults(handler=_serve)

    worker = subparsers.add_parser("worker", help="run the jobs of a server that uses Redis")
    worker.add_argument("--redis", metavar="URL", required=True, help="the server's Redis")
    _add_concurrency(worker)
    worker.add_argument(
        "--check", action="store_true", help="only test that a worker on this host is alive"
    )
    worker.set_defaults(handler=_work)
    remote.add_commands(subparsers)


def _add_concurrency(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--concurrency",
        type=_number(int, 1, _MOST_SLOTS),
        metavar="N",
        help="the cores that jobs may use; default: all, within a container's quota",
    )


def _number(kind: type, low: float, high: float) -> Callable[[str], float]:
    def read(text: str) -> float:
        try:
            value: float = kind(text)
        except ValueError:
            value = float("nan")
        if not low <= value <= high:
            what = "a whole number" if kind is int else "a number"
            raise argparse.ArgumentTypeError(
                f"give {what} from {low:g} to {high:.0f}; got {text!r}"
            )
        return value

    return read


def _refuse(detail: str) -> NoReturn:
    raise InvalidJob.at((), "invalid_option", detail)


def _keys() -> list[str]:
    given = os.environ.get("RAREQ_API_KEYS", "")
    keys = [key.strip() for key in given.split(",") if key.strip()]
    if given and not (keys and all(key.isascii() and key.isprintable() for key in keys)):
        _refuse("RAREQ_API_KEYS must hold keys of printable ASCII, separated by commas")
    return keys


def _origins(args: argparse.Namespace, is_open_to_all: bool) -> list[str]:
    """Each as a browser spells it in its Origin header."""
    given = ",".join(args.allow_origin or [os.environ.get("RAREQ_ALLOW_ORIGIN", "")])
    origins = [each.strip().lower().removesuffix("/") for each in given.split(",") if each.strip()]
    for origin in origins:
        if origin == "*" and not is_open_to_all:
            _refuse(
                "--allow-origin * lets any site run jobs; set RAREQ_API_KEYS, or name the sites"
            )
        if origin != "*" and not _ORIGIN.fullmatch(origin):
            _refuse(f"--allow-origin takes a site such as https://tool.example; got {origin!r}")
    return [re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", each) for each in origins]


def _root_path(given: str) -> str:
    path = f"/{given.strip('/')}".removesuffix("/")
    if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", path, re.ASCII) or path in _OWN_PATHS:
        _refuse(f"--root-path takes a path such as /rareq, and no route's own; got {given!r}")
    return path


def _check_redis(url: str) -> None:
    require("celery", "queue")
    require("rareq.worker.redis_address", "queue").RedisAddress.of(url)


@contextmanager
def _store_errors() -> Iterator[None]:
    from rareq.worker.store import StoreUnavailable

    try:
        yield
    except StoreUnavailable as error:
        raise OSError(str(error)) from None


def _slots(args: argparse.Namespace) -> int:
    from rareq._engine.local import available_cores
    from rareq.worker.cores import within_quota

    slots: int = args.concurrency or within_quota(available_cores())
    return slots


def _serve(args: argparse.Namespace) -> int:
    app = require("rareq.api.app", "server")
    from rareq.api.access import Gate, is_loopback
    from rareq.api.service import Service
    from rareq.worker import logs

    keys = _keys()
    if not (keys or is_loopback(args.host) or args.allow_no_keys):
        _refuse(
            f"on --host {args.host}, anyone who can reach this machine could run jobs; "
            "set RAREQ_API_KEYS, or pass --allow-no-keys"
        )
    origins = _origins(args, is_open_to_all=bool(keys) or args.allow_no_keys)
    root_path = _root_path(args.root_path)
    if args.redis is None:
        from rareq.worker.embedded import embedded

        opening = embedded(Path(args.data or "rareq-data"), _slots(args))
    else:
        if args.concurrency:
            _refuse("with --redis, the workers run the jobs; give --concurrency to `rareq worker`")
        _check_redis(args.redis)
        from rareq.worker.celery_app import API_TIMEOUT, distributed

        opening = distributed(args.redis, API_TIMEOUT)
    limits = Limits(**{each.name: getattr(args, each.name) for each in dataclasses.fields(Limits)})
    gate = Gate(keys, not args.allow_no_keys, origins, limits.max_requests_per_second)
    logs.configure()
    with app.bind(args.host, args.port) as listener, _store_errors(), opening as scheduler:
        app.serve(Service(scheduler, limits, gate), listener, root_path)
    return DONE


def _work(args: argparse.Namespace) -> int:
    _check_redis(args.redis)
    with _store_errors():
        if args.check:
            return _check_worker(args.redis)
        from rareq.worker import logs
        from rareq.worker.celery_app import run_worker

        logs.configure()
        return run_worker(args.redis, _slots(args))


def _check_worker(url: str) -> int:
    from rareq.worker.redis_store import RedisStore

    host = socket.gethostname()
    alive = [name for name in RedisStore(url, 5).stats().workers if name.startswith(f"{host}:")]
    print(f"workers alive on {host}: {len(alive)}")
    return DONE if alive else FAILED
