"""A made-up run whose every number follows from its time, so that any stored frame can be checked on its own."""

from pathlib import Path

import numpy as np

from kinegen.runtime.io.results.outline import Outline
from kinegen.runtime.io.results.records import FileRecord

RECIPE = {"settings": np.frombuffer(b'{"seed": 3}', np.uint8), "map": np.linspace(0, 1, 6).reshape(2, 3)}


def outline(cells=(3, 2), frames=5, totals_per_frame=1, names=("u", "v"), attributes=None):
    coordinates = {axis: np.arange(n) + 0.5 for axis, n in zip("xyz", cells, strict=False)}
    return Outline(
        time="time_" if "time" in names else "time",
        coordinates=coordinates,
        fields=dict.fromkeys(names, tuple(coordinates)),
        frame_times=np.arange(frames, dtype=float),
        total_times=np.arange((frames - 1) * totals_per_frame + 1) / totals_per_frame,
        totals=tuple(names) if cells else (),
        attributes={"model": "made_up", "status": "running"} if attributes is None else attributes,
    )


def frames_at(plan, times):
    return {
        name: np.add.outer(1 + np.asarray(times) * (index + 1), np.arange(np.prod(shape)).reshape(shape) / 7)
        for index, (name, shape) in enumerate(plan.shapes.items())
    }


def totals_at(plan, times):
    return {name: np.sqrt(1 + index + np.asarray(times)) for index, name in enumerate(plan.totals)}


def advance(record, frames, batch=1, checkpoint_every=2):
    """Go on until the record holds this many frames."""
    plan = record.outline
    while record.frames_done < frames:
        times = plan.frame_times[record.frames_done : min(record.frames_done + batch, frames)]
        total_times = plan.total_times[record.totals_done : np.searchsorted(plan.total_times, times[-1], "right")]
        record.add_frames(times, frames_at(plan, times))
        record.add_totals(total_times, totals_at(plan, total_times))
        if record.frames_done % checkpoint_every == 0 or record.frames_done == len(plan.frame_times):
            record.checkpoint(state_at(plan, times[-1]))
    return record


def state_at(plan, time):
    return {"time": np.array(time), **{f"state {name}": values[0] for name, values in frames_at(plan, [time]).items()}}


def assert_sound(run, plan):
    """The Dataset holds the start of the planned run, and nothing else."""
    times = run[plan.time].values
    np.testing.assert_array_equal(times, plan.frame_times[: len(times)])
    for name, expected in frames_at(plan, times).items():
        np.testing.assert_array_equal(run[name].values, expected)
    total_times = run[plan.total_time].values
    if not np.isnan(total_times).all():
        np.testing.assert_array_equal(total_times, plan.total_times[: len(total_times)] if plan.totals else times)
        for name, expected in totals_at(plan, total_times).items():
            np.testing.assert_array_equal(run[plan.total_names[name]].values, expected)


def write_or_resume(path, plan, longer=None):
    """Finish the plan, and then the longer one."""
    record = FileRecord.reopen(path) if Path(path).exists() else FileRecord.create(path, plan, False, RECIPE)
    try:
        advance(record, len(record.outline.frame_times))
        if longer and len(record.outline.frame_times) < len(longer.frame_times):
            record.replan(longer.frame_times, longer.total_times)
            advance(record, len(longer.frame_times))
        record.finish({"status": "finished"})
    finally:
        record.close()
    return record
