"""With this folder on PYTHONPATH, certain levels go wrong in a sandbox or an executor,
$POSE_AS is the version of rareq, and $LEASE_SECONDS is the length of a lease."""

import os
import signal
import sys
import time
from pathlib import Path

CRASHES, HOARDS, HANGS = 13, 14, 15
SLOW_TO_EXAMINE, LARGE_TO_EXAMINE = 16, 17

if "POSE_AS" in os.environ:
    from rareq import _core

    _core.__version__ = os.environ["POSE_AS"]

if "LEASE_SECONDS" in os.environ and "serve" in sys.orig_argv:
    from rareq.worker import scheduler

    scheduler.LEASE_SECONDS = float(os.environ["LEASE_SECONDS"])

if "rareq.worker.executor" in sys.orig_argv:
    from rareq._engine import planning

    _examine = planning.examine

    def examine(job):
        while job.question.level == SLOW_TO_EXAMINE:
            pass
        hoard = b"x" * 400_000_000 if job.question.level == LARGE_TO_EXAMINE else b""
        if hoard:
            time.sleep(1_000)
        return _examine(job)

    planning.examine = examine

if "rareq.worker.child" in sys.orig_argv:
    from rareq._engine import planning

    _prepare = planning.prepare

    def prepare(job, *more):
        if job.question.level == CRASHES:
            os.kill(os.getpid(), signal.SIGKILL)
        hoard = b"x" * 400_000_000 if job.question.level == HOARDS else b""
        if job.question.level == HANGS:
            Path("hanging").touch()
        if hoard or job.question.level == HANGS:
            time.sleep(1_000)
        return _prepare(job, *more)

    planning.prepare = prepare
