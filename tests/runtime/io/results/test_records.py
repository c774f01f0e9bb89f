import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from stored_runs import RECIPE, advance, assert_sound, frames_at, outline, state_at, totals_at, write_or_resume

from kinegen import KinegenError, KinegenWarning, open_result
from kinegen.runtime.io.results.records import FileRecord, MemoryRecord

FIXTURE = Path(__file__).parents[3] / "fixtures" / "record_format_1.nc"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "résultat [1].nc"


def both(path, plan):
    return MemoryRecord(plan), FileRecord.create(path, plan, True, RECIPE)


@settings(max_examples=30)
@given(
    cells=st.sampled_from([(), (1,), (4,), (30, 20), (2, 3, 4)]),
    frames=st.integers(1, 7),
    totals_per_frame=st.sampled_from([1, 3]),
    batch=st.integers(1, 4),
)
def test_memory_and_file_agree_with_each_other_and_with_two_readers(tmp_path, cells, frames, totals_per_frame, batch):
    plan, path = outline(cells, frames, totals_per_frame), tmp_path / "run.nc"
    memory, file = both(path, plan)
    for record in (memory, file):
        advance(record, frames, batch).finish({"status": "finished", "steps": 12})
        assert_sound(record.dataset(), plan)
        for name, expected in frames_at(plan, plan.frame_times).items():
            np.testing.assert_array_equal(record.view().frames[name][:], expected)
            np.testing.assert_array_equal(record.view().frames[name][-1], expected[-1])
            np.testing.assert_array_equal(record.view().frames[name][[-1, 0]], expected[[-1, 0]])
        for name, expected in totals_at(plan, plan.total_times).items():
            np.testing.assert_array_equal(record.view().totals[name], expected)
    xarray.testing.assert_identical(memory.dataset(), file.dataset())
    for engine in ("netcdf4", "scipy"):
        xarray.testing.assert_equal(xarray.load_dataset(path, engine=engine), memory.dataset())
    assert [entry.name for entry in tmp_path.iterdir()] == ["run.nc"]


@pytest.mark.parametrize("totals_per_frame", [1, 2])
@pytest.mark.parametrize("done", [0, 3, 5])
def test_a_run_that_stops_holds_only_what_was_recorded(path, totals_per_frame, done):
    plan = outline(totals_per_frame=totals_per_frame)
    for record in both(path, plan):
        assert set(record.dataset().sizes.values()) == {0, 2, 3}
        advance(record, done)
        record.add_totals([4.7], totals_at(plan, [4.7]))
        record.add_frames([4.7], frames_at(plan, [4.7]))
        record.finish({"status": "failed"})
        run = record.dataset()
        assert run.time.values.tolist() == [*range(done), 4.7]
        assert run.total_v.values[-1] == np.sqrt(6.7)
        assert run.total_v.dims == (("time",) if totals_per_frame == 1 else ("total_time",))
        assert run.attrs == {"kinegen_kind": "run", "kinegen_format": 1, "model": "made_up", "status": "failed"}


def test_vector_fields_have_whole_number_components(path):
    plan = outline()
    plan = replace(
        plan,
        coordinates={**plan.coordinates, "component": np.arange(2)},
        fields={"u": ("x", "y"), "v": ("x", "y", "component")},
        totals=("u",),
    )
    run = write_or_resume(path, plan).dataset()
    assert_sound(run, plan)
    assert run.component.dtype.kind == "i"
    assert set(run.data_vars) == {"u", "v", "total_u"}


def test_awkward_names_are_kept_and_totals_give_way(path):
    names = ("θ", "D_{u}", "a$b", 'say "hi"', "time", "u", "total_u", "lambda")
    plan = outline(names=names, totals_per_frame=2)
    for record in both(path, plan):
        advance(record, 5).finish({})
        run = record.dataset()
        assert_sound(run, plan)
        totals = {v.attrs["kinegen_total_of"]: name for name, v in run.data_vars.items() if name not in names}
        assert (totals["u"], totals["time"], totals["θ"]) == ("total_u_", "total_time_", "total_θ")
        assert len(totals) == len(names)


@pytest.mark.parametrize("name", ["a/b", "a\nb", "$a", "a ", "e\u0301", "n" * 300])
def test_a_name_that_netcdf_cannot_store_is_refused_before_anything_is_written(path, name):
    with pytest.raises(KinegenError, match="cannot store the name") as refusal:
        FileRecord.create(path, outline(names=(name,)), False, {})
    assert repr(name) in str(refusal.value)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("late", [{"steps": 3 * 10**9}, {"reason": "long " * 2000}, {"spec": "other", "p7": 0.1}])
def test_attributes_of_any_size_come_back(path, late):
    early = {"spec": "θ = 1\n" * 3000, "seed": 2**70, "empty": "", **{f"p{i}": i / 3 for i in range(300)}}
    plan = outline(totals_per_frame=2, attributes=early)
    advance(FileRecord.create(path, plan, False, RECIPE), 5).finish(late)
    run = open_result(path)
    assert run.attrs == {"kinegen_kind": "run", "kinegen_format": 1, **early, "seed": str(2**70), **late}
    assert_sound(run, plan)
    record = FileRecord.reopen(path)
    record.close()
    assert (record.frames_done, record.outline.attributes) == (5, run.attrs)


@pytest.mark.parametrize("size", [3, 5000])
def test_checkpoints_and_recipe_return_bit_for_bit(path, size):
    bits = np.random.default_rng(0).integers(0, 2**64, (3, size), dtype=np.uint64)
    record = advance(FileRecord.create(path, outline(), False, RECIPE), 3)
    for row in bits:
        record.checkpoint({"state": row.view(np.float64), "dt": np.float64(-0.0), "none": np.empty((0, 2))})
    record.close()
    record = FileRecord.reopen(path)
    record.close()
    np.testing.assert_array_equal(record.last_checkpoint["state"].view(np.uint64), bits[-1])
    assert np.signbit(record.last_checkpoint["dt"])
    assert record.last_checkpoint["none"].shape == (0, 2)
    np.testing.assert_equal(record.recipe, RECIPE)
    assert_sound(record.dataset(), outline())


def test_frames_after_the_checkpoint_stay_until_writing_goes_on(path):
    plan = outline(frames=9, totals_per_frame=2)
    advance(FileRecord.create(path, plan, False, RECIPE), 7, checkpoint_every=4).close()
    before = path.read_bytes()
    record = FileRecord.reopen(path)
    assert (record.frames_done, record.totals_done, record.dataset().sizes["time"]) == (4, 7, 7)
    np.testing.assert_equal(record.last_checkpoint, state_at(plan, 3.0))
    assert path.read_bytes() == before
    advance(record, 5).finish({})
    assert (record.dataset().sizes["time"], record.dataset().sizes["total_time"]) == (5, 9)


@pytest.mark.parametrize(("first", "then"), [(1, 1), (2, 2), (1, 2)])
def test_a_finished_run_is_extended(path, first, then):
    plan, longer = outline(totals_per_frame=first), outline(frames=9, totals_per_frame=then)
    longer = longer.at_times(longer.frame_times, [*plan.total_times, *longer.total_times[longer.total_times > 4]])
    write_or_resume(path, plan)
    run = write_or_resume(path, plan, longer).dataset()
    assert_sound(run, longer)
    assert (run.sizes["time"], run.total_u.size) == (9, len(longer.total_times))


def test_an_existing_file_is_replaced_only_on_request(path):
    path.write_text("precious")
    with pytest.raises(KinegenError, match=r"overwrite=True.*--force"):
        FileRecord.create(path, outline(), False, {})
    with pytest.raises(KinegenError, match="cannot store"):
        FileRecord.create(path, outline(names=("a/b",)), True, {})
    assert path.read_text() == "precious"
    FileRecord.create(path, outline(), True, {}).finish({})
    assert open_result(path).sizes["time"] == 0


@pytest.mark.parametrize(("name", "message"), [(".", "is a folder"), ("nowhere/run.nc", "folder does not exist")])
def test_an_impossible_place_is_refused(tmp_path, name, message):
    with pytest.raises(KinegenError, match=message):
        FileRecord.create(tmp_path / name, outline(), True, {})


def test_frames_that_cannot_fit_are_refused_with_the_estimate(path):
    plan = outline(cells=(10_000, 10_000), frames=100_000)
    with pytest.raises(KinegenError, match=r"100,000 frames .* 160 TB of memory.*out="):
        MemoryRecord(plan)
    with pytest.raises(KinegenError, match=r"160 TB in .*disk has"):
        FileRecord.create(path, plan, False, {})
    with pytest.raises(KinegenError, match="do not fit the file format"):
        FileRecord.create(path, outline(cells=(1000, 1000, 1000)), False, {})
    assert not list(path.parent.iterdir())


def test_memory_does_not_grow_with_the_frames_of_a_file(path):
    plan = outline(cells=(100, 100), frames=200)
    open_result(FIXTURE)  # Imports are not what is measured.
    tracemalloc.start()
    record = advance(FileRecord.create(path, plan, False, {}), 200, checkpoint_every=1000)
    record.finish({})
    with record.dataset() as run:
        last = run.u[-1].values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(last, frames_at(plan, [199.0])["u"][0])
    assert peak < path.stat().st_size / 10


def test_a_dataset_in_memory_shares_the_recorded_arrays():
    record = advance(MemoryRecord(outline()), 5)
    assert np.shares_memory(record.dataset().u.values, record.view().frames["u"])


def test_writing_imports_neither_xarray_nor_netcdf4(path):
    script = (
        "import sys, stored_runs as s; s.write_or_resume(sys.argv[1], s.outline()).view();"
        "assert not {'xarray', 'netCDF4', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True, cwd=FIXTURE.parents[1])


def test_a_file_of_the_first_format_opens_and_goes_on(path):
    path.write_bytes(FIXTURE.read_bytes())
    assert open_result(path).sizes == {"time": 5, "x": 3, "y": 2, "total_time": 9}
    longer = outline(frames=8, totals_per_frame=2)
    record = write_or_resume(path, None, longer)
    np.testing.assert_equal(record.recipe, RECIPE)
    assert_sound(record.dataset(), longer)


@pytest.mark.parametrize("read", [open_result, FileRecord.reopen])
@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"kinegen_kind": "run", "kinegen_format": 3}, "format 3, from a newer kinegen.*Upgrade"),
        ({"kinegen_kind": "diagram", "kinegen_format": 1}, "holds a diagram, not a run"),
        ({}, "not a run saved by kinegen"),
    ],
)
def test_other_kinds_and_newer_formats_are_refused(path, read, engine, attributes, message):
    xarray.Dataset({"u": ("time", [1.0])}, attrs=attributes).to_netcdf(path, engine=engine)
    with pytest.raises(KinegenError, match=message):
        read(path)


@pytest.mark.parametrize("read", [open_result, FileRecord.reopen])
def test_what_is_not_netcdf_is_refused(path, read):
    with pytest.raises(KinegenError, match="does not exist"):
        read(path)
    for content in (b"", b"u,v\n1,2\n", FIXTURE.read_bytes()[:100], FIXTURE.read_bytes()[:5000]):
        path.write_bytes(content)
        with pytest.raises(KinegenError, match=r"damaged|cut short"):
            read(path)


@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
def test_a_copy_saved_by_xarray_opens_but_cannot_be_resumed(path, engine):
    xarray.load_dataset(FIXTURE).to_netcdf(path, engine=engine)
    xarray.testing.assert_equal(open_result(path), open_result(FIXTURE))
    with pytest.raises(KinegenError, match="saved again by another program"):
        FileRecord.reopen(path)


def test_a_partial_copy_gives_its_whole_frames_and_resumes(path):
    path.write_bytes(FIXTURE.read_bytes()[:-20])
    plan = outline(totals_per_frame=2)
    with pytest.warns(KinegenWarning, match="4 of its 5 frames"):
        assert_sound(open_result(path), plan)
    xarray.testing.assert_identical(write_or_resume(path, plan).dataset(), open_result(FIXTURE))
