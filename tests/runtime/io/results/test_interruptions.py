"""Writers that are killed, run out of room, or meet each other."""

import errno
import itertools
import multiprocessing
import os
import resource
import signal
import time

import numpy as np
import pytest
import xarray
from stored_runs import RECIPE, advance, assert_sound, outline, state_at, write_or_resume

from kinegen import KinegenError, open_result
from kinegen.runtime.io.results.exclusive import locked, replacing
from kinegen.runtime.io.results.layout import PAGE
from kinegen.runtime.io.results.records import FileRecord

# The children only write files, so threads left over from other tests cannot matter to them.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
forked = multiprocessing.get_context("fork")


def assert_recoverable(path, plan, longer, unbroken):
    """Plain xarray finds all frames up to the checkpoint and no wrong one, and the run can be finished."""
    if path.exists():
        run = xarray.load_dataset(path)
        assert_sound(run, longer)
        record = FileRecord.reopen(path)
        record.close()
        assert run.sizes["time"] >= record.frames_done
        assert run.total_u.size >= record.totals_done
        if record.frames_done:
            np.testing.assert_equal(record.last_checkpoint, state_at(plan, record.frames_done - 1.0))
    xarray.testing.assert_identical(write_or_resume(path, plan, longer).dataset(), unbroken)
    assert [entry.name for entry in path.parent.iterdir()] == [path.name]
    path.unlink()


@pytest.mark.parametrize("totals_per_frame", [1, 3])
def test_writers_killed_at_random_moments(tmp_path, totals_per_frame):
    plan, longer = (outline((40, 30), frames, totals_per_frame) for frames in (20, 40))
    path = tmp_path / "run.nc"
    unbroken = write_or_resume(path, plan, longer).dataset()
    path.unlink()
    start = time.perf_counter()
    write_or_resume(path, plan, longer)
    duration = time.perf_counter() - start
    path.unlink()
    moments, kills = np.random.default_rng(totals_per_frame), 0
    while kills < 20:
        writer = forked.Process(target=write_or_resume, args=(path, plan, longer))
        writer.start()
        time.sleep(moments.uniform(0, 1.2 * duration))
        os.kill(writer.pid, signal.SIGKILL if kills % 4 else signal.SIGTERM)
        writer.join()
        assert writer.exitcode <= 0
        kills += writer.exitcode < 0
        assert_recoverable(path, plan, longer, unbroken)


@pytest.mark.parametrize(("cells", "totals_per_frame"), [((3,), 1), ((300,), 2)])
def test_every_write_may_be_the_last_and_be_torn(tmp_path, monkeypatch, cells, totals_per_frame):
    plan, longer = (outline(cells, frames, totals_per_frame) for frames in (3, 4))
    path, real_write = tmp_path / "run.nc", os.pwrite
    unbroken = write_or_resume(path, plan, longer).dataset()
    path.unlink()
    for last in itertools.count():
        calls = itertools.count()

        def tearing(descriptor, data, offset, calls=calls, last=last):
            call = next(calls)
            if call == last and offset >= PAGE:  # The system writes the first page whole or not at all.
                real_write(descriptor, data[: len(data) // 2], offset)
            if call >= last:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real_write(descriptor, data, offset)

        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", tearing)
            try:
                write_or_resume(path, plan, longer)
                break
            except KinegenError as error:
                assert "No space left" in str(error)
        assert_recoverable(path, plan, longer, unbroken)
    assert last > 20


def test_a_file_that_may_grow_no_further_keeps_its_frames_and_takes_a_status(tmp_path):
    plan, path = outline((40, 30), frames=30), tmp_path / "run.nc"

    def write():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))
        record = FileRecord.create(path, plan, False, RECIPE)
        with pytest.raises(KinegenError, match="kinegen resume"):
            advance(record, 30)
        record.finish({"status": "failed"})

    writer = forked.Process(target=write)
    writer.start()
    writer.join()
    run = open_result(path)
    assert (writer.exitcode, run.attrs["status"], run.sizes["time"]) == (0, "failed", 13)
    assert_sound(run, plan)


def test_a_second_writer_in_the_same_process_is_refused(tmp_path):
    path, link = tmp_path / "run.nc", tmp_path / "link.nc"
    link.symlink_to(path)
    record = advance(FileRecord.create(path, outline(), False, RECIPE), 2)
    for second in (lambda: FileRecord.create(path, outline(), True, {}), lambda: FileRecord.reopen(link)):
        with pytest.raises(KinegenError, match="Another run is writing"):
            second()
    advance(record, 5).finish({})
    assert_sound(write_or_resume(link, None, outline(frames=7)).dataset(), outline(frames=7))
    assert link.is_symlink()


def test_a_lock_dies_with_its_owner_even_if_a_child_lives_on(tmp_path):
    path, (ours, theirs) = tmp_path / "run.nc", forked.Pipe()

    def hold():
        ours.close()
        with locked(path):
            if os.fork():
                theirs.send("held")
            theirs.poll(60)
            os._exit(0)

    owner = forked.Process(target=hold)
    owner.start()
    with ours:
        assert ours.recv() == "held"
        with pytest.raises(KinegenError, match="Another run is writing"):
            FileRecord.create(path, outline(), True, {})
        owner.kill()
        owner.join()
        assert write_or_resume(path, outline()).frames_done == 5


def test_a_failed_replacement_leaves_the_old_file_and_no_litter(tmp_path):
    path = tmp_path / "diagram.nc"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]
