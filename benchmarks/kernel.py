"""Transitions per second on one thread, beside two plain Rust loops with the same measure."""

import subprocess
from pathlib import Path

import rareq
from benchmarks.jobs import HEAVY, LIGHT, lasting, nanoseconds, pace
from benchmarks.report import Row
from rareq._compiled.problem import Problem
from tests import truth

_MANIFEST = Path(__file__).parents[1] / "rust" / "core" / "Cargo.toml"
_SECONDS = 1.5
_ROUNDS = 3
_BASELINE_TRANSITIONS = {"textbook": 1e7, "table": 6e7}


def _baseline(loop: str, case: truth.Case, result: rareq.Result) -> float:
    """The pace of that loop under the measure of `result`, whose estimate must be right."""
    problem, measure = Problem(rareq.Job.model_validate(case.job)), result.measure
    assert measure is not None
    (rule,), arrival, (fast, second) = (
        problem.network.rules,
        problem.network.arrival_rates[0],
        problem.network.service_rates,
    )
    runs = round(_BASELINE_TRANSITIONS[loop] * result.effort.runs / result.effort.transitions)
    loops = int(measure["boundary"] == "self_loop")
    numbers = [runs, problem.question.level, rule.threshold, measure["epsilon"], loops]
    for first, zone in zip((fast, rule.service_rate), measure["phases"][0]["zones"], strict=True):
        numbers += [arrival, first, second]
        for piece in zone["pieces"]:
            numbers += [piece["offset"], *piece["gradient"].values()]
            numbers += [piece["arrival_rates"]["q1"], *piece["service_rates"].values()]
    command = ["cargo", "run", "-qr", "--manifest-path", str(_MANIFEST), "--example", "baselines"]
    printed = subprocess.check_output([*command, "--", loop, *map(str, numbers)])
    transitions, seconds, estimate, error = map(float, printed.split())
    if abs(1 - case.value / estimate) > truth.STANDARD_ERRORS * error:
        raise AssertionError(f"the {loop} loop gives {estimate}, not {case.value}")
    return transitions / seconds


def _round() -> dict[str, float]:
    light = lasting(LIGHT.job | {"method": "simplified_is"}, _SECONDS)
    heavy = lasting(HEAVY.job | {"method": "subsolution_is"}, _SECONDS)
    five = lasting(truth.case("jn4-N50").job | {"method": "jackson_is"}, _SECONDS)
    return {
        "light": pace(light),
        "heavy": pace(heavy),
        "five": pace(five),
        "light textbook": _baseline("textbook", LIGHT, light),
        "textbook": _baseline("textbook", HEAVY, heavy),
        "table": _baseline("table", HEAVY, heavy),
    }


def measure() -> list[Row]:
    rounds = [_round() for _ in range(_ROUNDS)]
    best = {name: max(each[name] for each in rounds) for name in rounds[0]}
    heavy = "`subsolution_is` on (.3, .36, .32, .34) at level 100"
    ratios = [
        (
            "`simplified_is` on the slowdown example, against the textbook loop",
            "light",
            "light textbook",
            15,
        ),
        (f"{heavy}, against the textbook loop", "heavy", "textbook", 30),
        ("The same, against the table loop", "heavy", "table", 4),
        ("`jackson_is` on five nodes, against that two-node table loop", "five", "table", 2),
    ]
    return [
        Row(
            work,
            best[ours] / best[theirs],
            "×",
            target,
            detail=nanoseconds(best[ours], best[theirs]),
        )
        for work, ours, theirs, target in ratios
    ]
