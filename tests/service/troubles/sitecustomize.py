"""With this folder on PYTHONPATH, planning certain levels goes wrong inside a sandbox."""

import os
import signal
import sys
import time

CRASHES, HOARDS, HANGS = 13, 14, 15

if "rareq.worker.child" in sys.orig_argv:
    from rareq._engine import planning

    _prepare = planning.prepare

    def prepare(job, control):
        if job.question.level == CRASHES:
            os.kill(os.getpid(), signal.SIGKILL)
        hoard = b"x" * 400_000_000 if job.question.level == HOARDS else b""
        if hoard or job.question.level == HANGS:
            time.sleep(1_000)
        return _prepare(job, control)

    planning.prepare = prepare
