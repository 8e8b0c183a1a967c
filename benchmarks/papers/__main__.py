"""`python -m benchmarks.papers`: prints the tables of `docs/papers.md`, or rewrites them there."""

import argparse
import math
from pathlib import Path

import rareq
from benchmarks.papers import Line, rerun
from benchmarks.papers.tables import Table
from tests.truth import Case

_PAGE = Path(__file__).parents[2] / "docs" / "papers.md"
_MARK = "<!-- python -m benchmarks.papers --write replaces all that follows -->\n"


def _number(value: float | None, digits: int = 3) -> str:
    return (
        "–" if value is None else f"{value:.{digits - 1}e}".replace("e-0", "e-").replace("e+0", "e")
    )


def _percent(error: float | None) -> str:
    if error is None:
        return "–"
    return f"{100 * error:.2g}%" if error < 0.995 else f"{100 * error:,.0f}%"


def _setting(case: Case) -> str:
    nodes, question = case.job["network"]["nodes"], case.job["question"]
    if len(nodes) > 2:
        return f"five nodes | {question['level']}"
    first, second = nodes
    slowed = [first["slowdown"]["service_rate"]] if "slowdown" in first else []
    rates = [first["arrival_rate"], first["service_rate"], *slowed, second["service_rate"]]
    start = question.get("start")
    origin = f" from ({start['q1']}, {start.get('q2', 0)})" if isinstance(start, dict) else ""
    return f"({', '.join(f'{rate:g}' for rate in rates)}){origin} | {question['level']}"


def _errors(result: rareq.Result) -> list[str]:
    """The sampled error, which is what a paper prints, and the solved one."""
    found, runs = result.diagnostics, result.effort.runs
    sampled, solved = (
        None if variance is None else math.sqrt(variance / runs)
        for variance in (found.relative_variance, found.exact_relative_variance)
    )
    return [_percent(sampled), "∞" if found.variance_finite is False else _percent(solved)]


def _row(line: Line) -> str:
    (estimate, error), result = line.printed, line.result
    printed = f"**{_number(estimate)}**" if line.printed_is_off else _number(estimate)
    true = None if line.case.how == "printed only" else line.case.value
    sampled, solved = _errors(result)
    if line.rival:
        rival = _errors(line.rival)
        solved = f"{rival[0]} ({rival[1]})"
    verdict = "yes" if result.reliable else f"no: `{result.warnings[0].code}`"
    cells = [printed, _percent(error), _number(true, 4), _number(result.estimate), sampled, solved]
    return f"| {' | '.join([_setting(line.case), *cells, verdict])} |"


def _section(table: Table, lines: list[Line]) -> str:
    effort = f"{table.stop['runs']:,} runs"
    if table.work_of:
        effort = f"as many transitions as in {table.work_of.partition(', ')[2]}"
    elif target := table.stop.get("relative_error"):
        effort = f"to an error of {target:.0%}, or {effort}"
    last = "Importance sampling (solved)" if table.work_of else "Solved error"
    head = [
        f"### {table.source}\n\n{table.caption}; {effort}.\n",
        f"| Rates | Level | Printed | Error | True | rareq | Error | {last} | Reliable |",
        "|---" * 9 + "|",
    ]
    return "\n".join(head + [_row(line) for line in lines]) + "\n"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="of the papers' runs")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--write", action="store_true", help=f"update {_PAGE.name}")
    arguments = parser.parse_args()
    if not 0 < arguments.share <= 1_000:
        parser.error(f"--share must be above 0 and at most 1000; got {arguments.share}")
    sections, every = [], []
    for table, lines in rerun(arguments.share, arguments.threads):
        sections.append(_section(table, lines))
        every += lines
        print(sections[-1], flush=True)
    misleading = sum(line.misleads for line in every)
    off = sum(line.printed_is_off for line in every)
    reliable = sum(line.result.reliable for line in every)
    sections.append(
        f"### In all\n\nOf {len(every)} settings, {off} have a printed estimate that is off. "
        f"rareq calls {reliable} of its results reliable; {misleading} of those miss the truth.\n"
    )
    print(sections[-1])
    if arguments.write:
        introduction = _PAGE.read_text(encoding="utf-8").partition(_MARK)[0]
        _PAGE.write_text("\n".join([introduction + _MARK, *sections]), encoding="utf-8")
    return 1 if misleading else 0


if __name__ == "__main__":
    raise SystemExit(main())
