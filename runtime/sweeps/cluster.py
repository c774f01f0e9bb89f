"""Share a sweep among the workers of a dask.distributed cluster.

A worker gets equations and arrays, never a path or a library, and compiles the kernels for its own processor.
"""

from __future__ import annotations

import math
import os
import pickle
import queue
import sys
import sysconfig
import threading
import time
import uuid
import warnings
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from kinegen.codegen.errors import KinegenError, warn
from kinegen.runtime.version import __version__

from .backlog import Backlog
from .job import Job
from .outcome import Batch
from .runner import Runner

_BATCH_SECONDS = 0.5  # Long beside the milliseconds that Dask spends on a task.
_BATCHES_PER_THREAD = 2  # One to work on and one in waiting, so that no worker is idle.
_RECOUNT_SECONDS = 2.0  # Workers may join or leave at any time.
_PATIENCE = 15.0  # Seconds of silence before asking whether the cluster has any workers.

# On a worker: the job last seen, whose model remembers its kernels, and each thread's runner for it.
_jobs: dict[str, Job] = {}
_this_thread = threading.local()


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A Client, from one, from a cluster, or from a scheduler's address or file. Only one made here is closed."""
    try:
        import distributed
    except ImportError:
        raise KinegenError('A sweep on a cluster needs Dask. Install it with pip install "kinegen[dask]".') from None
    if isinstance(client, distributed.Client):
        if client.status != "running" or client.asynchronous:
            raise KinegenError("The Dask client is closed or asynchronous. Pass a running Client(...).")
        yield client
        return
    address = getattr(client, "scheduler_address", client)
    if not isinstance(address, (str, os.PathLike)) or not address:
        raise KinegenError(f"client must be a dask.distributed Client or a scheduler's address; it is {client!r}.")
    where = {"scheduler_file": os.fspath(address)} if os.path.isfile(address) else {"address": os.fspath(address)}
    try:
        own = distributed.Client(**where, set_as_default=False)
    except (OSError, ValueError) as error:
        raise KinegenError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Check the address, and that it is running."
        ) from error
    with own:
        yield own


def run_on_cluster(job: Job, indices: list[int], client: Any) -> Generator[Batch]:
    """Make these runs on a cluster, and yield their outcomes as they come.

    Dask itself moves a batch from a dead worker to another, a few times.
    """
    from distributed import KilledWorker

    backlog = Backlog(indices, job.least_batch)
    token = uuid.uuid4().hex
    under_way: dict[Any, list[int]] = {}
    completed: queue.SimpleQueue[Any] = queue.SimpleQueue()
    packed = _packed(job)
    posted_job = _post(client, packed)
    threads = 1
    recount_due = -math.inf
    try:
        while backlog.waiting or backlog.suspects or under_way:
            if time.monotonic() > recount_due:
                threads = max(1, sum(client.nthreads().values()))
                recount_due = time.monotonic() + _RECOUNT_SECONDS
            while len(under_way) < _BATCHES_PER_THREAD * threads:
                batch = backlog.take(threads)
                if not batch and not under_way:  # Dask blames every task of a dead worker, so a suspect goes alone.
                    batch = backlog.take_suspect()
                if not batch:
                    break
                key = f"kinegen-runs-{uuid.uuid4().hex}"
                future = client.submit(_work, posted_job, token, __version__, tuple(batch), key=key)
                under_way[future] = batch
                future.add_done_callback(completed.put)
            future = _next_completed(completed, client)
            batch = under_way.pop(future)
            try:
                outcomes = backlog.returned(batch, future.result())
            except KilledWorker as death:
                if death.task == posted_job.key:  # Dask has blamed the job itself, and will not hand it out again.
                    posted_job = _post(client, packed)
                outcomes = backlog.lost(batch, "a Dask worker")
            yield outcomes
    except KinegenError:
        raise
    except Exception as error:
        raise KinegenError(
            f"The cluster could not go on with the sweep ({type(error).__name__}: {error}). Check that the scheduler "
            "is running, and that every worker has kinegen and all that the measure imports."
        ) from error
    finally:
        if client.status == "running":
            with suppress(Exception):
                client.cancel([*under_way, posted_job])


def _post(client: Any, packed: bytes) -> Any:
    """Send the job to the cluster. As a task, unlike scattered data, it outlives the workers that hold it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(bytes, packed, key=f"kinegen-job-{uuid.uuid4().hex}")


def _next_completed(completed: queue.SimpleQueue[Any], client: Any) -> Any:
    """Wait for a batch to end, with a warning if there is no worker to do it."""
    warned = False
    while True:
        with suppress(queue.Empty):
            return completed.get(timeout=_PATIENCE)
        if client.status != "running":
            raise ConnectionError("the connection to the scheduler is lost")
        if not warned and not client.nthreads():
            warned = True
            warn("The cluster has no workers. The sweep waits until one joins.")


def _packed(job: Job) -> bytes:
    """The job as bytes. Functions from the user's own modules travel whole, as the workers cannot import them."""
    import cloudpickle

    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    with ExitStack() as stack:
        for name, module in _modules_of(job).items():
            is_installed = module.__file__.startswith(installed) or "site-packages" in module.__file__
            is_users = name.partition(".")[0] != "kinegen" and not is_installed
            if is_users and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(job))
        except (pickle.PicklingError, TypeError) as error:
            raise KinegenError(
                f"The measure or stop rule cannot be sent to the cluster: {error}. Let it use plain data only."
            ) from error


def _modules_of(job: Job) -> dict[str, Any]:
    """The modules that define the job's measures and stop rule, by name."""
    functions = [getattr(f, "func", f) for f in (*job.measures.functions.values(), job.problem.settings.stop)]
    modules = {name: sys.modules.get(name) for name in {getattr(f, "__module__", None) or "" for f in functions}}
    return {name: module for name, module in modules.items() if getattr(module, "__file__", None)}


def _work(posted_job: bytes, token: str, version: str, indices: tuple[int, ...]) -> Batch:
    """Make a batch of runs, on a worker. `token` tells one sweep from another."""
    if version != __version__:
        raise KinegenError(f"A worker has kinegen {__version__}, and the caller {version}. Install the same on both.")
    if getattr(_this_thread, "token", None) != token:
        job = _jobs.get(token) or pickle.loads(posted_job)
        _jobs.clear()
        _jobs[token] = job
        _this_thread.runner = Runner(job)
        _this_thread.token = token
    return list(_this_thread.runner.batch(indices, _BATCH_SECONDS))
