"""Run a model for many parameter values, seeds or initial states."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kinegen.codegen.errors import KinegenError, warn
from kinegen.codegen.language.scenario import Scenario
from kinegen.codegen.model import Model
from kinegen.runtime.build.machine import available_memory, core_count
from kinegen.runtime.io.results.classic import check_name
from kinegen.runtime.io.results.exclusive import check_target, locked
from kinegen.runtime.io.results.targets import target_of
from kinegen.runtime.io.results.tidy import write_tables
from kinegen.runtime.problem.specs import as_model
from kinegen.runtime.stepping.plan import Plan
from kinegen.runtime.stepping.progress import progress_bar
from kinegen.runtime.stepping.simulate import File

from .cluster import connected, run_on_cluster
from .local import run_locally
from .outcome import Batch, Outcome
from .preparation import heading_of, job_of, memory_of_run
from .store import Journal, journal
from .table import Table
from .tidy import sweep_tables

if TYPE_CHECKING:
    import xarray

    from .job import Job

_MOST_WORKERS = 1024
_LONG_SWEEP_SECONDS = 10.0  # After this long, a slip in the measure is told at once, and not only at the end.


def sweep(
    model: Model | File,
    vary: Mapping[Any, Any] | Sequence[Mapping[Any, Any]],
    measure: Callable[[xarray.Dataset], Any] | Mapping[Any, Any] | str | Sequence[str] | None = None,
    client: Any = None,
    *,
    scenario: str | Scenario | None = None,
    transient: float | None = None,
    workers: int | None = None,
    out: File | None = None,
    overwrite: bool = False,
    same_measure: bool = False,
    progress: bool | None = None,
    **simulate_arguments: Any,
) -> xarray.Dataset:
    """One run for each combination of the values in `vary`, or for each mapping in a list, as one Dataset.

    A key of `vary` is a parameter, a field (for its initial value), "initial" or "seed". `measure` reduces each run
    where it is made: a function of its Dataset, a dictionary of such functions, or names among "final", "totals",
    "extremes", "means", "maxima" and "lyapunov", of which the last four pass over the time `transient`. Left out,
    every frame is kept. A run that fails is NaN, with its reason in `status` and `message`.

    Runs are shared among `workers` local processes, or among the workers of a dask.distributed `client`. With `out`,
    each is saved as it ends, and the same call goes on where it was cut short. `same_measure=True` vouches that an
    edited function still gives the results that the file holds. A name that ends in .csv gives a tidy table, and the
    NetCDF file beside it.
    """
    model = as_model(model)
    job, plan = job_of(model, vary, measure, scenario, transient, simulate_arguments)
    return carry_out(job, plan, Venue(client, workers), out, overwrite, same_measure, progress)


@dataclass(frozen=True)
class Venue:
    """Where the runs are made."""

    client: Any
    workers: int | None

    def __post_init__(self) -> None:
        if self.workers is None:
            return
        if self.client is not None:
            raise KinegenError("workers counts local processes, and a cluster has its own. Give one or the other.")
        if not isinstance(self.workers, (int, np.integer)) or not 1 <= self.workers <= _MOST_WORKERS:
            raise KinegenError(
                f"workers must be a whole number from 1 to {_MOST_WORKERS}, or None; it is {self.workers!r}."
            )


def carry_out(
    job: Job,
    plan: Plan,
    venue: Venue,
    out: File | None,
    overwrite: bool = False,
    same_measure: bool = False,
    progress: bool | None = None,
) -> xarray.Dataset:
    """The result, whose `encoding["resumed"]` says how many of its runs were in the file already.

    If tables were written, `encoding["tables"]` lists them.
    """
    heading = heading_of(job, plan, stored=out is not None)
    target = None if out is None else target_of(out, overwrite)
    owns_tables = overwrite or (target is not None and target.stored.exists())  # A sweep that goes on renews its own.
    with ExitStack() as stack:
        client = None if venue.client is None else stack.enter_context(connected(venue.client))
        file: Journal | None = None
        if target is not None:
            target.check_table(owns_tables)
            check_target(target.stored, overwrite=True)
            stack.enter_context(locked(target.stored))
            file = stack.enter_context(journal(target.stored.absolute(), heading, overwrite, same_measure))
        table = file.table if file else Table(heading)
        earlier = len(table)
        if indices := table.missing():
            with closing(_started(job, plan, indices, client, venue.workers)) as batches:
                _gather(job, batches, table, file, progress)
        dataset = table.dataset()
        if file:
            file.finish(dataset)
        if target and target.table:
            dataset.encoding["tables"] = write_tables(sweep_tables(dataset), target.table, owns_tables)
    _report(job, table)
    dataset.encoding["resumed"] = earlier
    return dataset


def _started(job: Job, plan: Plan, indices: list[int], client: Any, workers: int | None) -> Generator[Batch]:
    """Batches of outcomes, as they come. Processes times threads fit the cores, unless the caller gives both."""
    threads = job.problem.settings.threads
    if client is not None:
        return run_on_cluster(job.with_threads(threads or 1), indices, client)
    cores = core_count()
    if workers is None:
        fit_in_memory = int(available_memory() / memory_of_run(job, plan))
        workers = max(1, min(cores // (threads or 1), fit_in_memory))
    workers = min(workers, len(indices))
    if threads is None:
        threads = max(1, min(cores // workers, plan.operator.threads))
    return run_locally(job.with_threads(threads), indices, workers)


def _gather(job: Job, batches: Generator[Batch], table: Table, file: Journal | None, progress: bool | None) -> None:
    """Put each batch in the table, and in the file if there is one."""
    started = time.monotonic()
    checked_names: set[str] = set()
    has_warned = False
    with progress_bar(progress, f"{job.model.name}, runs:", job.count) as show:
        for batch in batches:
            outcomes = [table.add(item) if isinstance(item, Outcome) else table.add_stack(item) for item in batch]
            if file:
                for name in {name for outcome in outcomes for name in outcome.values} - checked_names:
                    check_name(name)
                    checked_names.add(name)
                file.append(outcomes)
            is_long = time.monotonic() > started + _LONG_SWEEP_SECONDS and len(table) < job.count
            slips = [item for item in outcomes if isinstance(item, Outcome) and item.measure_raised]
            if is_long and not has_warned and slips:
                warn(f"The sweep goes on, but the run at {job.describe(slips[0].index)} failed. {slips[0].message}")
                has_warned = True
            show(len(table))


def _report(job: Job, table: Table) -> None:
    """Warn once of the runs that failed, and once of those that gave warnings."""
    outcomes = [table.outcomes[index] for index in sorted(table.outcomes)]
    if failed := [outcome for outcome in outcomes if outcome.status == "failed"]:
        warn(
            f"{len(failed):,} of {job.count:,} runs failed; the result's status and message tell which and why. "
            f"At {job.describe(failed[0].index)}: {failed[0].message}"
        )
    if warned := [outcome for outcome in outcomes if outcome.warnings]:
        warn(
            f"{len(warned):,} of {job.count:,} runs gave warnings, which are in the result. "
            f"At {job.describe(warned[0].index)}: {warned[0].warnings}"
        )
