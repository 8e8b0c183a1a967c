"""The process inside a sandbox: `python -m rareq.worker.child FD`.

It receives tasks and sends outcomes, both as JSON, and ends as soon as its parent does.
"""

import dataclasses
import json
import os
import queue
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection

from rareq._facade import Control, Outcome, Task, decode, encode, perform, preload
from rareq.worker import logs

# The first byte of a message to the child. The next task of the same plan leaves out the job
# and the plan, which may be large.
WHOLE_TASK, SAME_PLAN, CANCEL = b"T", b"S", b"C"


def _listen(parent: Connection, inbox: queue.SimpleQueue[tuple[bytes, Control]]) -> None:
    control = Control()
    with suppress(EOFError, OSError):
        while True:
            message = parent.recv_bytes()
            if message == CANCEL:
                control.cancel()
            else:
                control = Control()
                inbox.put((message, control))
    os._exit(0)


def _serve(parent: Connection) -> None:
    inbox: queue.SimpleQueue[tuple[bytes, Control]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(parent, inbox), daemon=True).start()
    preload()
    decode(Outcome, encode(Outcome(started=0.0, ended=0.0)))
    parent.send_bytes(b"ready")
    while True:
        message, control = inbox.get()
        job_id, _, body = message[1:].partition(b" ")
        logs.current_job.set(job_id.decode())
        if message.startswith(WHOLE_TASK):
            task = decode(Task, body)
        else:
            task = dataclasses.replace(task, **json.loads(body))
        parent.send_bytes(encode(perform(task, control)))


if __name__ == "__main__":
    logs.configure()
    with suppress(ConnectionError):
        _serve(Connection(int(sys.argv[1])))
