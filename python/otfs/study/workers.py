# SPDX-License-Identifier: GPL-3.0-or-later
"""Worker processes on this machine.

Each has a connection of its own, so the loss of one disturbs no other, and each ends by itself if
the study is killed. The standard library's pools do neither.
"""

import contextlib
import os
import subprocess
import sys
from multiprocessing.connection import Connection, Pipe, wait
from typing import Protocol, cast

from .trial import Job, Trial, run_job

MAX_WORKERS = 1024
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# A job and its trials, which are None if its worker was lost.
Outcome = tuple[Job, list[Trial] | None]


class Workers(Protocol):
    size: int  # how many jobs run at once

    def has_room(self) -> bool: ...

    def submit(self, job: Job) -> None: ...

    def collect(self, timeout_s: float) -> Outcome | None:
        """Return a job that has ended, if one does in time. A failed one raises ValueError."""

    def close(self) -> None: ...


class LocalWorkers:
    """Starts up to `size` processes, as they are needed."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._processes: dict[Connection, subprocess.Popen[bytes]] = {}
        self._busy: dict[Connection, Job] = {}

    def has_room(self) -> bool:
        return len(self._busy) < self.size

    def submit(self, job: Job) -> None:
        idle = (connection for connection in self._processes if connection not in self._busy)
        connection = next(idle, None) or self._start()
        self._busy[connection] = job
        with contextlib.suppress(OSError):  # collect() finds that the worker is gone
            connection.send(job)

    def collect(self, timeout_s: float) -> Outcome | None:
        ready = wait(list(self._busy), timeout_s)
        if not ready:
            return None
        connection = cast(Connection, ready[0])
        job = self._busy.pop(connection)
        try:
            answer = connection.recv()
        except (EOFError, OSError):
            self._stop(connection)
            return job, None
        if isinstance(answer, ValueError):
            raise answer
        return job, answer

    def close(self) -> None:
        for connection in list(self._processes):
            self._stop(connection)

    def _start(self) -> Connection:
        ours, theirs = Pipe()
        code = f"from {__name__} import serve; serve({theirs.fileno()})"
        search_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        with theirs:
            self._processes[ours] = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", code],
                stdin=subprocess.DEVNULL,
                env={**os.environ, **_ONE_THREAD, "PYTHONPATH": search_path},
                pass_fds=[theirs.fileno()],
                process_group=0,  # Ctrl-C reaches only the study, which stops its workers
            )
        return ours

    def _stop(self, connection: Connection) -> None:
        process = self._processes.pop(connection)
        process.kill()
        process.wait()
        connection.close()


def serve(descriptor: int) -> None:
    """Be a worker, until the connection closes."""
    os.set_inheritable(descriptor, False)
    with Connection(descriptor) as connection, contextlib.suppress(EOFError, OSError):
        while True:
            job = connection.recv()
            try:
                connection.send(run_job(job))
            except ValueError as error:
                connection.send(error)
