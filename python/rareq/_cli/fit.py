"""The command that fits traffic to a trace."""

import argparse
import json
import sys
from typing import Any

from rareq._cli.common import DONE, Commands, print_data
from rareq._model.render.text import printable


def add_commands(subparsers: Commands) -> None:
    fit = subparsers.add_parser("fit", help="print arrivals and sizes that queue as a trace does")
    fit.add_argument("file", metavar="TRACE", help="text, CSV, pcap or pcapng; - for stdin")
    holds = fit.add_mutually_exclusive_group()
    for name, meaning in (("times", "arrival times"), ("gaps", "gaps between arrivals")):
        text = f"the numbers are {meaning}"
        holds.add_argument(f"--{name}", dest="holds", action="store_const", const=name, help=text)
    fit.add_argument("--column", metavar="NAME", help="of the times or gaps; or its number")
    fit.add_argument("--size-column", metavar="NAME", help="of the sizes; or its number")
    fit.add_argument("--time-unit", metavar="UNIT", help="such as s, ms, us or ns")
    fit.add_argument("--size-unit", metavar="UNIT", help="such as B or b; default: B")
    fit.add_argument("--sort", action="store_true", help="put the packets in order of time")
    fit.set_defaults(handler=_fit)


def _fit(args: argparse.Namespace) -> int:
    from rareq._fit import fit_trace

    names = ("holds", "column", "size_column", "time_unit", "size_unit", "sort")
    source = sys.stdin.buffer if args.file == "-" else args.file
    fitted = fit_trace(source, **{name: getattr(args, name) for name in names})
    print_data(_as_json(fitted))
    # The output mostly goes to a file, where a failed check would be missed.
    if not fitted["check"]["within_threefold"]:
        print(f"rareq: {printable(fitted['check']['summary'])}", file=sys.stderr)
    return DONE


def _as_json(value: Any, indent: str = "") -> str:
    """A row of a matrix or of the check to a line."""
    inner = indent + "  "
    if isinstance(value, dict) and len(indent) < 4:
        lines = (f"{inner}{json.dumps(key)}: {_as_json(value[key], inner)}" for key in value)
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(
        isinstance(x, list | dict) or len(str(x)) > 30 for x in value
    ):
        return "[\n" + ",\n".join(inner + _as_json(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False)
