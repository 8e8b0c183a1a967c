"""Runs jobs under a cap on memory, each in a process of its own, and says how each ended.

    python -m tests.limits.trial 0-199 erlang-line-100 --seconds 1

prints a line of JSON for each seed or named job. Its `overtime` is the processor time that was
used past `max_seconds`.
"""

import argparse
import json
import logging
import math
import os
import resource
import sys
import tempfile
import time
import warnings

import rareq
from rareq._engine.tasks import preload
from rareq._model import limits
from rareq._model.faults import parse
from tests.limits.draws import Document, draw
from tests.limits.named import NAMED

MOST_MEGABYTES = 1_000
# Address space is reserved more freely than it is used. This stops a runaway before it does harm.
_CAP_BYTES = 4 * 2**30
# Of processor time, after which the process is ended and the job counts as an abort.
_MOST_OVERTIME = 15


def job_of(name: str, stop: Document) -> rareq.Job:
    if not name.isdigit():
        return parse(rareq.Job, NAMED[name]() | {"stop": stop})
    # Reading the most flows takes many seconds, so only some seeds go that far.
    return draw(int(name), limits.FLOWS if int(name) % 100 == 99 else 2_000, stop)


def _attempt(name: str, seconds: float) -> Document:
    job = job_of(name, {"relative_error": 0.05, "max_seconds": seconds})
    about = f"{job.question.kind} by {job.method_name}, {job.metadata}"
    print(json.dumps({"about": about}), flush=True)
    warnings.simplefilter("error")
    started = time.process_time()
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(started + seconds + _MOST_OVERTIME),) * 2)
    try:
        result = rareq.run(job, threads=1)
    except rareq.InvalidJob as refusal:
        ending = {"ending": "refusal", "detail": str(refusal)[:200]}
    else:
        ending = {"ending": "answer", "detail": f"{result.method.name}: {result.outcome}"}
    overtime = round(time.process_time() - started - seconds, 2)
    if ending["ending"] == "answer":
        # A study keeps the failures of its parts.
        broken = (result.model_dump_json() + str(result) + result.to_csv()).partition(
            "internal_error"
        )
        if broken[1]:
            ending = {"ending": "breakdown", "detail": broken[2][:200]}
    return ending | {"overtime": overtime}


def trial(name: str, seconds: float) -> Document:
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as noise:
        if not (child := os.fork()):
            os.dup2(out.fileno(), 1)
            os.dup2(noise.fileno(), 2)
            resource.setrlimit(resource.RLIMIT_AS, (_CAP_BYTES, _CAP_BYTES))
            try:
                print(json.dumps(_attempt(name, seconds)), flush=True)
            except BaseException:
                sys.excepthook(*sys.exc_info())
            os._exit(0)
        _, status, usage = os.wait4(child, 0)
        report: Document = {"job": name, "ending": "abort" if status else "traceback"}
        out.seek(0)
        for line in out:
            report |= json.loads(line)
        noise.seek(0)
        return report | {"megabytes": usage.ru_maxrss // 1024, "noise": noise.read()[-900:]}


def is_sound(report: Document) -> bool:
    is_clean = report["ending"] in ("answer", "refusal") and not report["noise"]
    return is_clean and report["megabytes"] <= MOST_MEGABYTES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="+", help="seeds, ranges of seeds, or names")
    parser.add_argument("--seconds", type=float, default=0.3, help="each job's max_seconds")
    options = parser.parse_args()
    preload()
    # The library logs the traceback of a task that breaks down.
    logging.basicConfig()
    parse(rareq.Job, NAMED["leaky-square-root"]())
    for given in options.jobs:
        first, _, last = given.partition("-")
        seeds = range(int(first), int(last or first) + 1) if first.isdigit() else [given]
        for name in map(str, seeds):
            print(json.dumps(trial(name, options.seconds)), flush=True)


if __name__ == "__main__":
    main()
