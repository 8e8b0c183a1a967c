"""The commands that make one file from another: new, import, export, plot and schema."""

import argparse
import sys
from typing import Any

from rareq._cli.common import DONE, Commands, print_data, read_document, read_input
from rareq._errors import InvalidJob
from rareq._model.render.text import printable

_QUESTIONS = (
    *("overflow", "overflow_within", "time_to_overflow", "tail", "loss", "delay"),
    *("delay_quantile", "paused", "time_between_overflows", "mean_sojourn", "stability", "decay"),
    *("size_buffer", "size_servers", "max_load", "tune_threshold", "report"),
)


def add_commands(subparsers: Commands) -> None:
    new = subparsers.add_parser("new", help="print a job to start from")
    new.add_argument(
        "kind",
        nargs="?",
        choices=_QUESTIONS,
        metavar="KIND",
        help=f"the question: {', '.join(_QUESTIONS)}; default: report for links, else overflow",
    )
    new.add_argument("--from", dest="file", metavar="FILE", help="import the network from here")
    new.add_argument("--format", choices=("yaml", "json", "toml"), default="yaml")
    new.set_defaults(handler=_new)

    importing = subparsers.add_parser("import", help="print another tool's network as JSON")
    importing.add_argument(
        "file",
        metavar="FILE",
        help="CSV, .xlsx, JMT, GraphML, GML, REPETITA or SNDlib; - for stdin",
    )
    importing.set_defaults(handler=_import)
    for parser in (new, importing):
        parser.add_argument("--sheet", metavar="NAME", help="which sheet of a workbook")
        links = parser.add_argument_group("for a topology of routers and links")
        links.add_argument("--demands", metavar="FILE", help="a table, REPETITA or SNDlib")
        links.add_argument("--size", help='of the packets, such as "1500 B"; default: imix')
        links.add_argument("--bandwidth", help='for links that have none, such as "10 Gb/s"')
        links.add_argument("--unit", help="of bandwidths and demands that have none, such as Mb/s")

    export = subparsers.add_parser("export", help="print a job as a PRISM model, with its property")
    export.add_argument("file", metavar="JOB", help="a JSON, YAML or TOML file, or - for stdin")
    export.set_defaults(handler=_export)

    plot = subparsers.add_parser("plot", help="draw a network, a job or a result")
    plot.add_argument("file", metavar="FILE", help="a job, a result or a network; - for stdin")
    plot.add_argument("-o", "--output", metavar="PICTURE", required=True, help=".png, .svg, .pdf")
    plot.add_argument(
        "--kind",
        help="network, curve, distribution, report, map, sensitivities, path or convergence; "
        "default: what suits the file",
    )
    plot.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    plot.set_defaults(handler=_plot)

    schema = subparsers.add_parser("schema", help="print the JSON Schema of a job or a result")
    schema.add_argument("name", nargs="?", choices=("job", "result"), default="job")
    schema.set_defaults(handler=_schema)


def _new(args: argparse.Namespace) -> int:
    from rareq._formats import starters

    if args.demands and not args.file:
        raise InvalidJob.at((), "conflict", "--demands needs a topology; give it with --from")
    imported = _imported(args) if args.file else {}
    writers = {"yaml": starters.as_yaml, "json": starters.as_json, "toml": starters.as_toml}
    print_data(writers[args.format](starters.starter(args.kind, imported.get("network"))))
    return DONE


def _import(args: argparse.Namespace) -> int:
    from rareq._formats.starters import as_json

    print_data(as_json(_imported(args)))
    return DONE


def _imported(args: argparse.Namespace) -> dict[str, Any]:
    """The notes go to standard error."""
    from rareq._formats.importers import import_bytes

    imported = import_bytes(
        read_input(args.file),
        args.file,
        args.sheet,
        demands=(read_input(args.demands), args.demands) if args.demands else None,
        size=args.size,
        bandwidth=args.bandwidth,
        unit=args.unit,
    )
    for note in imported.pop("notes", ()):
        print(f"rareq: note: {printable(note)}", file=sys.stderr)
    return imported


def _export(args: argparse.Namespace) -> int:
    from rareq._formats.prism import export_prism

    document = read_document(args.file)
    with document.locating():
        print_data(export_prism(document.data), end="")
    return DONE


def _plot(args: argparse.Namespace) -> int:
    from rareq._formats.documents import names_a_network
    from rareq._formats.importers import import_network
    from rareq._plots import plot

    if names_a_network(args.file):
        plot(import_network(args.file), args.kind, file=args.output)
        return DONE
    document = read_document(args.file)
    with document.locating():
        plot(document.data, args.kind, file=args.output, threads=args.threads)
    return DONE


def _schema(args: argparse.Namespace) -> int:
    from rareq._formats.schema import schema_text

    print_data(schema_text(args.name))
    return DONE
