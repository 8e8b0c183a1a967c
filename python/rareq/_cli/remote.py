"""The commands that manage jobs on a server: submit, list, watch, cancel and delete."""

import argparse
import itertools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from rareq._cli.common import (
    DONE,
    Commands,
    add_output_options,
    print_data,
    print_result,
    read_document,
)
from rareq._model.render.text import printable

if TYPE_CHECKING:
    from rareq._client import Client
    from rareq._model.remote import JobDocument

_Action = Callable[["Client", argparse.Namespace], None]


def add_commands(subparsers: Commands) -> None:
    submit = _add(subparsers, "submit", "queue a job on a server, and print its id", _submit)
    submit.add_argument("file", metavar="JOB", help="a JSON, YAML or TOML file, or - for stdin")

    listing = _add(subparsers, "list", "list a server's jobs, newest first", _list)
    statuses = ["queued", "running", "succeeded", "failed", "cancelled"]
    listing.add_argument("--status", choices=statuses)
    listing.add_argument("--all", action="store_true", help="not only the newest 20")
    listing.add_argument("--json", action="store_true", help="print a job document a line")

    for name, meaning, action in (
        ("watch", "follow a server's job to its result; Ctrl-C leaves it running", _watch),
        ("cancel", "stop a server's job, and print its partial result", _cancel),
        ("delete", "remove a job from a server", lambda client, args: client.delete(args.id)),
    ):
        parser = _add(subparsers, name, meaning, action)
        parser.add_argument("id", metavar="ID")
        if name != "delete":
            add_output_options(parser)


def _add(subparsers: Commands, name: str, meaning: str, action: _Action) -> argparse.ArgumentParser:
    def handle(args: argparse.Namespace) -> int:
        from rareq._client import Client

        with Client(args.server, args.api_key) as client:
            action(client, args)
        return DONE

    parser = subparsers.add_parser(name, help=meaning, description=meaning)
    parser.add_argument(
        "--server",
        metavar="URL",
        default=os.environ.get("RAREQ_SERVER") or "http://127.0.0.1:8000",
        help="default: $RAREQ_SERVER, or http://127.0.0.1:8000",
    )
    parser.add_argument("--api-key", metavar="KEY", help="the server's; default: $RAREQ_API_KEY")
    parser.set_defaults(handler=handle)
    return parser


def _submit(client: "Client", args: argparse.Namespace) -> None:
    document = read_document(args.file)
    with document.locating():
        print(client.submit(document.data).id)


def _list(client: "Client", args: argparse.Namespace) -> None:
    if not args.json:
        print(_row("id", "submitted", "status", "question", "estimate"))
    for job in itertools.islice(client.list(args.status), None if args.all else 20):
        if args.json:
            print_data(job.model_dump_json())
        else:
            submitted = f"{job.created_at.astimezone():%Y-%m-%d %H:%M:%S}"
            question = "sweep" if job.job.get("sweep") else job.job["question"]["kind"]
            print(_row(job.id, submitted, job.status, question, _estimate(job)))


def _row(job_id: str, submitted: str, status: str, question: str, estimate: str) -> str:
    return printable(f"{job_id:32}  {submitted:19}  {status:9}  {question:22}  {estimate}".rstrip())


def _estimate(job: "JobDocument") -> str:
    from rareq._model.render.display import number

    latest = job.result or job.progress
    if latest is None or (latest.estimate is None and latest.log10_estimate is None):
        return ""
    doubt = " (not reliable)" if job.result and not job.result.reliable else ""
    return number(latest.estimate, latest.log10_estimate) + doubt


def _watch(client: "Client", args: argparse.Namespace) -> None:
    from rareq._cli.progress import ProgressLine

    with ProgressLine() as line:
        result = client.wait(args.id, on_progress=line)
    print_result(result, args)


def _cancel(client: "Client", args: argparse.Namespace) -> None:
    print_result(client.wait(client.cancel(args.id)), args)
