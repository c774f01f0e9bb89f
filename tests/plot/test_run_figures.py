import io
import shutil
import subprocess
import tracemalloc

import matplotlib
import numpy as np
import pytest
import sympy
import xarray
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from stored_runs import outline, write_or_resume

from kinegen import KinegenError, open_result, plot
from kinegen.plot.style import label, panels


def made_up(*cells, times=(0, 1, 2, 2.5)):
    """u = t + 10 x + 100 y + 1000 z and v = -u, so that a drawn value tells where it came from."""
    coordinates = {
        "time": np.array(times, float),
        **{a: np.arange(n) + 0.5 for a, n in zip("xyz", cells, strict=False)},
    }
    run = xarray.Dataset(coords=coordinates)
    run["u"] = sum(10**power * run[name] for power, name in enumerate(coordinates))
    run["v"] = -run.u
    if cells:
        run["total_u"] = run.u.sum(list(coordinates)[1:]).assign_attrs(kinegen_total_of="u")
    return run


def colour_at(ax, x, y):
    """Of the rendered picture, at a point in data coordinates."""
    ax.figure.savefig(buffer := io.BytesIO(), dpi=ax.figure.dpi)
    picture = Image.open(buffer).convert("RGB")
    column, height = ax.transData.transform((x, y))
    return np.array(picture.getpixel((int(column), int(picture.height - height)))) / 255


@pytest.fixture
def ax():
    return panels()[1][0]


def test_series_are_taken_at_the_nearest_cell_and_say_so(ax):
    assert plot.series(made_up(4, 3), sympy.Symbol("u"), at={"x": 3.4}, ax=ax, lw=3) is ax
    assert_array_equal(ax.lines[0].get_xydata(), [[t, t + 35 + 150] for t in (0, 1, 2, 2.5)])
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("t", "u", "x = 3.5, y = 1.5")


def test_profiles_run_along_the_axis_left_free(ax):
    plot.profiles(made_up(4, 3), "u", time=[0, 1.9], at={"x": 0}, ax=ax)
    assert_array_equal([line.get_ydata() for line in ax.lines], [[55, 155, 255], [57, 157, 257]])
    assert [text.get_text() for text in ax.get_legend().texts] == ["t = 0", "t = 2"]
    assert ax.get_xlabel() == "y"


def test_totals_use_their_own_times(tmp_path, ax):
    record = write_or_resume(tmp_path / "run.nc", outline(totals_per_frame=2))
    for source in (record.view(), record.dataset(), record.path):
        line = plot.totals(source, "v", ax=ax).lines[-1]
        assert_array_equal(line.get_xydata(), [[t, np.sqrt(2 + t)] for t in np.arange(9) / 2])


def test_a_trajectory_puts_the_first_field_across(ax):
    plot.trajectory(made_up(), ax=ax)
    assert_array_equal(ax.lines[0].get_xydata()[-1], [2.5, -2.5])


def test_a_map_has_x_to_the_right_y_upwards_and_grey_outside_the_habitat(ax):
    run = made_up(4, 3)
    run["u"][:, 0, 2] = np.nan
    image = plot.snapshot(run.transpose("y", "time", "x"), time=1, ax=ax).images[0]
    assert_allclose(colour_at(ax, 3.5, 0.5), image.to_rgba(1 + 35 + 50)[:3], atol=0.01)
    assert_allclose(colour_at(ax, 0.5, 2.5), 0.85, atol=0.01)
    assert (image.get_cmap().name, image.colorbar.ax.get_ylabel(), ax.get_title()) == ("viridis", "u", "t = 1")
    assert image.get_extent() == [0, 4, 0, 3]


def test_a_slice_of_a_box(ax):
    run = made_up(4, 3, 2)
    image = plot.snapshot(run.u[-1], at={"y": 2.5}, ax=ax).images[0]
    assert_array_equal(image.get_array(), run.u[-1, :, 2].T)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("x", "z", "t = 2.5, y = 2.5")


def test_a_space_time_diagram_places_uneven_frames_at_their_times(ax):
    image = plot.spacetime(made_up(2, times=(0, 1, 2, 10)), "u", ax=ax).images[0]
    assert_allclose(colour_at(ax, 1.5, 5), image.to_rgba(2 + 15)[:3], atol=0.01)
    assert ax.get_ylim() == (0, 10)


def test_a_vector_is_drawn_as_its_length_with_arrows_in_the_plane(ax):
    run = made_up(4, 3, 2)
    run["w"] = xarray.ones_like(run.u) * xarray.DataArray([2, 3, -6], dims="component")
    plot.snapshot(run, "w", at={"x": 1}, ax=ax)
    assert_allclose(ax.images[0].get_array(), 7)
    assert (set(ax.collections[0].U), set(ax.collections[0].V)) == ({3}, {-6})


def test_round_off_is_not_magnified_into_a_pattern(ax):
    run = made_up(4, 3)
    run["u"] = 2 + 1e-17 * run.u
    assert_allclose(plot.snapshot(run, ax=ax).images[0].get_clim(), [1.9, 2.1])
    assert np.ptp(plot.profiles(run, "u", ax=panels()[1][0]).get_ylim()) > 0.1


def test_names_stay_text(tmp_path):
    names = ("time", r"$\frac$", "_u", "θ")
    figure = plot.overview(write_or_resume(tmp_path / "run.nc", outline((3,), names=names[::3])).dataset())
    assert figure.axes[1].get_ylabel() == "time"
    ax = plot.series(made_up().rename(u=names[1], v=names[2]), ax=panels()[1][0])
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        text = plot.save(ax, tmp_path / "figure.svg").read_text()
    assert r">$\frac$<" in text
    assert "_u<" in text
    assert label("a\nb") == "a b"


@pytest.mark.parametrize(("cells", "images", "axes"), [((), 0, 3), ((4,), 2, 6), ((40, 1), 2, 5), ((4, 3, 2), 2, 5)])
def test_an_overview_is_labelled_within_its_page_even_after_a_blow_up(cells, images, axes):
    run = made_up(*cells).assign_attrs(model="made_up", status="failed")
    run["u"][-1], run["v"][-1] = 1.7e308, -123456.789
    before = dict(matplotlib.rcParams)
    figure = plot.overview(run)
    assert (sum(len(ax.images) for ax in figure.axes), len(figure.axes)) == (images, axes)
    assert all(ax.get_ylabel() for ax in figure.axes)
    assert figure.get_suptitle() == "made_up (failed)"
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all()
    assert (drawn.max <= figure.get_size_inches()).all()
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize("cells", [(), (1,), (2, 2)])
def test_a_run_of_one_frame_can_be_drawn(tmp_path, cells):
    path = plot.save(plot.overview(made_up(*cells, times=[0])), tmp_path / "figure", dpi=30)
    assert Image.open(path).format == "PNG"


def test_a_large_file_is_not_loaded_to_draw_it(tmp_path):
    record = write_or_resume(tmp_path / "run.nc", outline((100, 100), frames=150))
    plot.overview(made_up(2, 2))  # Imports are not what is measured.
    tracemalloc.start()
    with open_result(record.path) as run:
        figures = [plot.overview(source) for source in (record.path, run)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(*(figure.axes[0].images[0].get_array() for figure in figures))
    assert peak < record.path.stat().st_size / 3


def test_without_axes_the_figure_is_one_that_pyplot_shows():
    assert plot.series(made_up()) is pyplot.gca()
    pyplot.close()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.series(made_up(), "w"), "no field called w.*u, v"),
        (lambda: plot.snapshot(made_up(4)), "needs 2 of the axes.*profiles"),
        (lambda: plot.snapshot(made_up(4, 3), time=9), "t = 9 is outside the run"),
        (lambda: plot.series(made_up(4), at={"y": 1}), "no axis called y"),
        (lambda: plot.series(made_up(4), at={"x": -1}), "x = -1 is outside"),
        (lambda: plot.totals(made_up()), "no totals"),
        (lambda: plot.trajectory(made_up(), "u"), "needs two fields"),
        (lambda: plot.overview(made_up(times=[])), "no frames"),
        (lambda: plot.overview(made_up().expand_dims(nu=2)), "also varies with nu"),
        (lambda: plot.overview([1, 2]), "not a list"),
        (lambda: plot.overview(made_up(), kind="serie"), "Did you mean 'series'"),
        (lambda: plot.animate(made_up(), "movie.avi"), ".gif or .mp4"),
        (lambda: plot.save(panels()[0], "figure.doc"), "Cannot save"),
    ],
)
def test_what_cannot_be_drawn_is_refused(draw, message):
    with pytest.raises(KinegenError, match=message):
        draw()


@pytest.mark.parametrize("cells", [(), (4,), (4, 3, 2)])
def test_a_gif_has_a_picture_for_each_frame_kept(tmp_path, cells):
    path = plot.animate(made_up(*cells, times=range(8)), tmp_path / "movie.gif", "u", fps=10, max_frames=4, dpi=40)
    with Image.open(path) as movie:
        assert (movie.n_frames, movie.info["duration"]) == (4, 100)


def test_the_colours_of_an_animation_keep_one_scale(tmp_path):
    run = made_up(2, 2, times=(0, 1, 2))
    run["u"] = run.time + 0 * run.u
    with Image.open(plot.animate(run, tmp_path / "movie.gif", "u", dpi=60)) as movie:
        for frame in range(3):
            movie.seek(frame)
            middle = movie.convert("RGB").getpixel((movie.width // 2, movie.height // 2))
            assert_allclose(np.array(middle) / 255, matplotlib.colormaps["viridis"](frame / 2)[:3], atol=0.03)


@pytest.mark.skipif(not shutil.which("ffprobe"), reason="needs ffmpeg")
def test_an_mp4_holds_every_frame(tmp_path):
    path = plot.animate(made_up(4, 3), tmp_path / "a: movie.mp4", dpi=33)
    probe = ["ffprobe", "-v", "error", "-show_entries", "stream=pix_fmt,nb_frames", "-of", "csv=p=0", path]
    assert subprocess.check_output(probe, text=True).strip() == "yuv420p,4"


def test_a_missing_or_failing_ffmpeg_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(KinegenError, match=r"needs the ffmpeg.*\.gif"):
        plot.animate(made_up(4), tmp_path / "movie.mp4")
    (tmp_path / "ffmpeg").write_text("#!/bin/sh\necho no encoder >&2\nexit 1\n")
    (tmp_path / "ffmpeg").chmod(0o755)
    with pytest.raises(KinegenError, match="no encoder"):
        plot.animate(made_up(4), tmp_path / "movie.mp4", "u")
    assert [entry.name for entry in tmp_path.iterdir()] == ["ffmpeg"]
