"""Share a sweep among this machine's cores.

Workers are forked. They inherit the compiled kernels and the measure, so nothing of the caller's is pickled or
imported again: a script needs no `__main__` guard, and a notebook's lambda works.
"""

from __future__ import annotations

import ctypes
import gc
import os
import signal
import sys
import warnings
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, Pipe, wait
from typing import NoReturn

from kinegen.codegen.errors import KinegenError

from .backlog import Backlog
from .job import Job
from .outcome import Batch
from .runner import Runner

_BATCH_SECONDS = 0.25  # Long beside the cost of a message, and short for a progress bar.
_SET_PARENT_DEATH_SIGNAL = 1  # PR_SET_PDEATHSIG of Linux's prctl.


def run_locally(job: Job, indices: list[int], workers: int) -> Generator[Batch]:
    """Make these runs on this machine, and yield their outcomes as they come. One worker is this process itself."""
    runner = Runner(job)
    backlog = Backlog(indices, job.least_batch)
    if workers == 1:
        while batch := backlog.take(1):
            yield backlog.returned(batch, runner.batch(batch, _BATCH_SECONDS))
        return
    from threadpoolctl import threadpool_limits

    runner.warm_up(indices[0])
    pool = _Pool(runner, backlog, workers)
    with threadpool_limits(job.problem.settings.threads, user_api="blas"):
        try:
            pool.deal()
            while busy := [pipe for pipe, worker in pool.workers.items() if worker.batch]:
                outcomes = [outcome for pipe in wait(busy) for outcome in pool.receive(pipe)]  # type: ignore[arg-type]
                pool.deal()
                yield outcomes
        finally:
            for pipe in list(pool.workers):
                pool.end(pipe)


@dataclass
class _Worker:
    pid: int
    batch: list[int] = field(default_factory=list)


@dataclass
class _Pool:
    """Up to `size` forked workers, each known by its pipe. One that dies is replaced."""

    runner: Runner
    backlog: Backlog
    size: int
    workers: dict[Connection, _Worker] = field(default_factory=dict)

    def deal(self) -> None:
        """Start any workers that are missing, and give a batch to each idle one."""
        while len(self.workers) < self.size and (self.backlog.waiting or self.backlog.suspects):
            self._start()
        for pipe, worker in self.workers.items():
            if worker.batch:
                continue
            worker.batch = self.backlog.take_suspect() or self.backlog.take(self.size)
            if worker.batch:
                with suppress(OSError):  # A dead worker is noticed when its answer is read.
                    pipe.send(worker.batch)

    def receive(self, pipe: Connection) -> Batch:
        """The outcomes of a worker's batch, or of its death."""
        worker = self.workers[pipe]
        batch = worker.batch
        worker.batch = []
        try:
            return self.backlog.returned(batch, pipe.recv())
        except (EOFError, OSError):
            code = self.end(pipe)
            return self.backlog.lost(batch, f"signal {-code}" if code < 0 else f"exit status {code}")

    def end(self, pipe: Connection) -> int:
        """Kill a worker. Returns its exit status, or minus the signal that ended it."""
        pid = self.workers.pop(pipe).pid
        with pipe, suppress(ProcessLookupError, ChildProcessError):
            os.kill(pid, signal.SIGKILL)
            return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        return 0

    def _start(self) -> None:
        ours, theirs = Pipe()
        _flush()
        with theirs, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # Python warns of any fork beside a thread.
            try:
                pid = os.fork()
            except OSError as error:
                raise KinegenError(f"Cannot start a worker: {error.strerror}. Ask for fewer workers.") from error
            if pid == 0:
                _serve(self.runner, theirs, [ours, *self.workers])
        self.workers[ours] = _Worker(pid)


def _serve(runner: Runner, pipe: Connection, inherited: list[Connection]) -> NoReturn:
    """A worker's whole life: make the batches that come down the pipe."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller, which ends its workers.
        if sys.platform == "linux":  # Elsewhere an orphan ends when it next uses its pipe.
            ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        for other in inherited:
            other.close()
        gc.freeze()  # Collecting the caller's objects would copy their pages, and close their files a second time.
        os.environ["OMP_NUM_THREADS"] = str(runner.job.problem.settings.threads)  # For a measure that itself simulates.
        while True:
            outcomes = runner.batch(pipe.recv(), _BATCH_SECONDS)
            _flush()
            pipe.send(outcomes)
    finally:
        os._exit(1)


def _flush() -> None:
    """Empty the output buffers, which a fork would copy and a kill would lose."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
