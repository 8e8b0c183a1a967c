"""A child process with a pipe to its parent, so that a crash or a memory hog harms nobody else."""

import os
import socket
import subprocess
import sys
from multiprocessing.connection import Connection
from pathlib import Path

# One process is one core.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class Process:
    """Runs `python -m MODULE FD`. The child's first message says that it is ready."""

    def __init__(self, module: str) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            # In a session of its own, Ctrl-C at the server's terminal does not look like a crash.
            self._popen = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | _ONE_THREAD,
                start_new_session=True,
            )
        self.pipe = Connection(ours.detach())
        self._is_ready = False

    @property
    def alive(self) -> bool:
        return self._popen.poll() is None

    def gets_ready(self, seconds: float) -> bool:
        if not self._is_ready and self.pipe.poll(seconds):
            self._is_ready = bool(self.pipe.recv_bytes())
        return self._is_ready

    def megabytes(self) -> float:
        """Resident memory; 0 on a system without /proc."""
        try:
            pages = int(Path(f"/proc/{self._popen.pid}/statm").read_text().split()[1])
        except (OSError, IndexError):
            return 0.0
        return pages * os.sysconf("SC_PAGE_SIZE") / 2**20

    def end(self) -> str:
        """Kill it, and say how it ended."""
        self._popen.kill()
        self.pipe.close()
        code = self._popen.wait()
        return f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
