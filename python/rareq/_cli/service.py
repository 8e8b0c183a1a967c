"""The commands that start a server or a worker."""

import argparse
import dataclasses
import os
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
        help="the cores that jobs may use; default: all",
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


def _check_redis(url: str) -> None:
    require("celery", "queue")
    redis = require("redis", "queue")
    try:
        redis.Redis.from_url(url)
        is_valid = url.startswith(("redis://", "rediss://"))
    except (ValueError, TypeError):
        is_valid = False
    if not is_valid:
        _refuse("--redis takes an address such as redis://127.0.0.1:6379/0, or rediss:// for TLS")


@contextmanager
def _store_errors() -> Iterator[None]:
    from rareq.worker.store import StoreUnavailable

    try:
        yield
    except StoreUnavailable as error:
        raise OSError(str(error)) from None


def _slots(args: argparse.Namespace) -> int:
    from rareq._engine.local import available_cores

    slots: int = args.concurrency or available_cores()
    return slots


def _serve(args: argparse.Namespace) -> int:
    app = require("rareq.api.app", "server")
    from rareq.api.access import is_loopback
    from rareq.api.service import Service
    from rareq.worker import logs

    keys = _keys()
    if not (keys or is_loopback(args.host) or args.allow_no_keys):
        _refuse(
            f"on --host {args.host}, anyone who can reach this machine could run jobs; "
            "set RAREQ_API_KEYS, or pass --allow-no-keys"
        )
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
    logs.configure()
    with app.bind(args.host, args.port) as listener, _store_errors(), opening as scheduler:
        app.serve(Service(scheduler, limits, keys, local_only=not args.allow_no_keys), listener)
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
    alive = [name for name in RedisStore(url, 5).census().workers if name.startswith(f"{host}:")]
    print(f"workers alive on {host}: {len(alive)}")
    return DONE if alive else FAILED
