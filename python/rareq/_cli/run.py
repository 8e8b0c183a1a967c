"""`rareq run`: answer a job file, here or on a server."""

import argparse
from typing import TYPE_CHECKING, Any

from rareq._cli.common import (
    DONE,
    INTERRUPTED,
    Commands,
    add_output_options,
    print_result,
    read_document,
)

if TYPE_CHECKING:
    from rareq._cli.progress import ProgressLine
    from rareq._model.result import Result


def add_commands(subparsers: Commands) -> None:
    parser = subparsers.add_parser(
        "run",
        help="answer a job",
        description="Answer a job. Ctrl-C stops it and prints the result so far.",
    )
    parser.add_argument("file", metavar="JOB", help="a JSON, YAML or TOML file, or - for stdin")
    add_output_options(parser)
    parser.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    parser.add_argument("--server", metavar="URL", help="run it on this rareq server")
    parser.add_argument("--api-key", metavar="KEY", help="the server's; default: $RAREQ_API_KEY")
    parser.set_defaults(handler=_run)


def _run(args: argparse.Namespace) -> int:
    from rareq._cli.progress import ProgressLine

    document = read_document(args.file)
    with document.locating(), ProgressLine() as line:
        if args.server:
            result = _run_on_server(document.data, args, line)
        else:
            result = _run_here(document.data, args.threads, line)
    print_result(result, args)
    return INTERRUPTED if result.stopped_by == "cancelled" else DONE


def _run_here(job: object, threads: int | None, line: "ProgressLine") -> "Result":
    """As `rareq.run`, but Ctrl-C gives the partial result."""
    from rareq._engine.execution import Execution
    from rareq._engine.local import conclude, drive, thread_count

    threads = thread_count(threads)
    execution = Execution.admit(job)
    try:
        drive(execution, threads, line)
    except KeyboardInterrupt:
        execution.halt("cancelled")
    return conclude(execution)


def _run_on_server(job: Any, args: argparse.Namespace, line: "ProgressLine") -> "Result":
    from rareq._client import Client

    with Client(args.server, api_key=args.api_key) as client:
        submitted = client.submit(job)
        try:
            return client.wait(submitted, on_progress=line)
        except KeyboardInterrupt:
            return client.wait(client.cancel(submitted))
