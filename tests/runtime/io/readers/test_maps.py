import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal
from PIL import Image
from stored_runs import frames_at, outline, write_or_resume

from kinegen import Grid, KinegenError, KinegenWarning
from kinegen.runtime.io.readers.maps import read_map, read_mask

LINE, PLANE, BOX = Grid([(0, 3)], 3), Grid([(0, 3), (0, 2)], (3, 2)), Grid([(0, 3), (0, 2), (0, 2)], (3, 2, 2))
# The field x + 10 y at the cell centres, which tells any flip or transposition.
FIELD = np.add.outer(PLANE.centres[0], 10 * PLANE.centres[1])
LABELLED = xarray.DataArray(FIELD, coords=dict(zip("xy", PLANE.centres, strict=True)), name="u")
ESRI = "ncols 3\nnrows 2\nxllcorner 4e5\nyllcorner 5e6\ncellsize 30\nNODATA_value -9999\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "map.csv").write_bytes(text.encode(encoding))
        return path

    return save


def read(source, grid=PLANE, **options):
    values = read_map(source, grid, "Initial u", **{"name": "u", **options})
    assert (values.dtype, values.shape, values.flags.c_contiguous) == (np.float64, grid.cells, True)
    return values


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "15.5,16.5,17.5\n5.5,6.5,7.5",
        "Densité, été 2024;;\r\n;;\r\n15,5;16,5;17,5;\r\n\r\n 5,5 ; 6,5 ;7,5;\r\n;;\r\nSource: survey;;",
        "# made by numpy\n1.55e+01   16.5\t17.5\n  5.5 6.5 7.5\n",
        "15,5 16,5 17,5\r5,5 6,5 7,5\r",
        '"15,5","16,5","17,5"\n"5,5","6,5","7,5"',
        ",,,\n,15.5,16.5,17.5\n,5.5,6.5,7.5",
        "V1,V2,V3\n15.5,16.5,17.5\n5.5,6.5,7.5",
        '"","V1","V2","V3"\n"1",15.5,16.5,17.5\n"2",5.5,6.5,7.5',
        ",0,1,2\n0,15.5,16.5,17.5\n1,5.5,6.5,7.5",
        "y\\x,0.5,1.5,2.5\n0.5,5.5,6.5,7.5\n1.5,15.5,16.5,17.5",
        LABELLED.to_pandas().to_csv(),
        LABELLED.to_dataframe().assign(v=1).sample(frac=1, random_state=0).to_csv(sep=";", decimal=","),
        ESRI + "15.5 16.5 17.5\n5.5 6.5 7.5\n",
        ESRI.upper() + "15,5 16,5\n17,5 5,5\n\n6,5 7,5 \n",
    ],
)
def test_text_is_laid_out_as_it_looks(saved, text, encoding):
    assert_array_equal(read(saved(text, encoding)), FIELD)


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2\n7.25",
        "1.5,2,7.25",
        "1,5;2;7,25",
        "Transect of 2024\n\nu\n1,5\n2\n7,25",
        "1,5\n2,0\n7,25",
        "v,u,site\n0,1.5,A\n0,2,B\n0,7.25,C",
        "# x density\n2.5 7.25\n1.5 2\n0.5 1.5",
        "x (m),u\n(m),(g)\n0.5,1.5\n1.5,2\n2.5,7.25",
        "0.5,1.5\n1.5,2\n2.5,7.25",
        '"","x"\n"1",1.5\n"2",2\n"3",7.25',
        ",0\n0,1.5\n1,2\n2,7.25",
    ],
)
def test_a_line_runs_from_low_x_to_high(saved, text):
    assert_array_equal(read(saved(text), LINE), [1.5, 2, 7.25])


def test_a_box_is_given_cell_by_cell(saved):
    rows = [f"{z + 0.5},{x + 0.5},{y + 0.5},{4 * x + 2 * y + z}" for x, y, z in np.ndindex(BOX.cells)]
    assert_array_equal(read(saved("\n".join(["z,x,y,u", *rows])), BOX).ravel(), range(12))


@given(
    values=arrays(float, st.tuples(st.integers(2, 4), st.integers(2, 4)), elements=st.floats(-1e12, 1e12)),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,"]),
    title=st.sampled_from(["", "Lake survey of 2024\n\n", "# note\n"]),
)
def test_any_block_comes_back_exactly(tmp_path, values, marks, title):
    lines = [marks[0].join(f"{value:.17e}".replace(".", marks[1]) for value in row) for row in values.T[::-1]]
    (path := tmp_path / "map.txt").write_text(title + "\n".join(lines))
    assert_array_equal(read(path, Grid([(0, 1)] * 2, values.shape)), values)


@pytest.mark.parametrize(
    ("text", "grid", "message"),
    [
        ("1,2\n3,4\n5,6", PLANE, r"wrong shape: 3 rows and 2 columns.*needs 2 rows \(y.*Transpose"),
        ("1,2,3\n4,5,6\n7,8,9", PLANE, "wrong shape: 3 rows and 3 columns"),
        ("1,2,3\n4,5,6", BOX, "needs a .npy or NetCDF"),
        ("1,2,3\n4,,6", PLANE, r"x = 1.5, y = 0.5 is missing \(.*line 2, column 2\)"),
        ("Map\n#N/A;2;3\n4;5;6", PLANE, r"x = 0.5, y = 1.5 is missing \(.*line 2, column 1\)"),
        ("1\n\n3", LINE, r"x = 1.5 is missing \(.*line 2"),
        ("1,2,3\n4,5,-6", PLANE, r"-6 at x = 2.5, y = 0.5 is negative \(.*line 2, column 3\)"),
        ("1,2,3\n4,inf,6", PLANE, "not finite"),
        ("1,2x,3\n4,5,6", PLANE, "line 1, column 2: '2x' is not a finite number"),
        ("1 2 3\n4 6", PLANE, "line 2 has 2 values"),
        ("1,5;2;3\n4;1.200;6", PLANE, "line 2, column 2: '1.200' is ambiguous"),
        ("0,5\n1,7\n2,3", LINE, "ambiguous.*decimal comma"),
        ("x,u\n0,1\n1.5,2\n3,3", LINE, "line 2, column 1: '0' is not the centre.*0.5 to 2.5"),
        ("x,u\n0.5,1\n0.5,2\n2.5,3", LINE, "lines 2 and 3 give the same cell"),
        ("x,u\n0.5,1\n2.5,3", LINE, "x = 1.5 is missing.*no row"),
        ("x,u\n0.5,1,5\n1.5,2,5\n2.5,3", LINE, "line 2 has more values than the header"),
        ("x,u,v\n0.5,,1\n1.5,,2\n2.5,,3", LINE, "is missing"),
        ("x\n0.5\n1.5\n2.5", LINE, "no column of values"),
        ("x,a,b\n0.5,1,1\n1.5,2,2\n2.5,3,3", LINE, "several columns"),
        (",10,20,30\n5,1,2,3\n15,4,5,6", PLANE, "look like positions"),
        ("nothing here", PLANE, "no rows of numbers"),
        (ESRI + "1 2 3\n4 -9999 6", PLANE, r"is missing \(.*line 8, column 2\)"),
        (ESRI + "1 2 3\n4 6", PLANE, "holds 5 values.*Line 8 has 2"),
        (ESRI + "1 2 3\n4 5 6", LINE, "wrong shape"),
    ],
)
def test_a_fault_is_refused_with_its_place(saved, text, grid, message):
    with pytest.raises(KinegenError, match=f"^Initial u: .*{message}"):
        read(saved(text), grid, nonnegative=True)


@pytest.mark.parametrize("text", [",,\n4,5,6", "NA,-1,nan\n4,5,6", ESRI + "-9999 -9999 -9999\n4 5 6"])
def test_nothing_is_asked_of_cells_outside_the_habitat(saved, text):
    values = read(saved(text), habitat=FIELD < 10, nonnegative=True)
    assert_array_equal(values[:, 0], [4, 5, 6])
    assert np.isnan(values[0, 1])


def test_arrays_of_any_kind_are_indexed_by_x_first(tmp_path):
    np.save(path := tmp_path / "map.npy", np.asfortranarray(FIELD, ">f4"))
    for source in (path, str(path), FIELD.tolist(), np.asfortranarray(FIELD, np.float32), FIELD[..., None]):
        assert_array_equal(read(source), FIELD)
    assert_array_equal(read(np.ones((3, 2), int)), np.ones((3, 2)))
    assert not np.shares_memory(read(FIELD), FIELD)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (FIELD.T, r"wrong shape: \(2, 3\).*Transpose"),
        (FIELD + 1j, "real numbers"),
        ([[1, 2], [3], [4, 5]], "real numbers"),
        (np.ma.masked_equal(FIELD, 6.5), r"is missing \(the array, index \[1, 0\]\)"),
        (LABELLED.expand_dims(time=[0, 1]), "isel"),
        (LABELLED.assign_coords(x=[0, 1, 5]), "not evenly spaced"),
        ("nowhere.csv", "no file nowhere.csv"),
    ],
)
def test_bad_arrays_are_refused(source, message):
    with pytest.raises(KinegenError, match=message):
        read(source)


def test_a_pickle_is_never_opened(tmp_path):
    np.save(path := tmp_path / "map.npy", FIELD.astype(object), allow_pickle=True)
    with pytest.raises(KinegenError, match="as an array of numbers"):
        read(path)


def test_named_dimensions_and_falling_coordinates_are_followed(tmp_path):
    raster = LABELLED.T[::-1].expand_dims("band")
    geographic = raster.rename(x="lon", y="lat").assign_coords(lon=[10.0, 10.1, 10.2], lat=[50.1, 50.0])
    packed = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}
    geographic.rename("depth").to_netcdf(path := tmp_path / "map.nc", encoding={"depth": packed})
    for source in (raster, raster.to_dataset(), path, xarray.DataArray(FIELD)):
        assert_array_equal(read(source), FIELD)
    with pytest.warns(KinegenWarning, match="x runs from 5 to 25"):
        assert_array_equal(read(LABELLED.assign_coords(x=[5, 15, 25])), FIELD)


def test_a_run_gives_the_last_frame_of_the_field_asked_for(tmp_path):
    write_or_resume(path := tmp_path / "run.nc", outline())
    last = frames_at(outline(), [4.0])
    assert_array_equal(read(path), last["u"][0])
    assert_array_equal(read(f"{path}:v"), last["v"][0])
    with pytest.raises(KinegenError, match=r"no variable called w.*u, v"):
        read(path, name="w")


def test_a_component_of_a_vector_is_picked():
    assert_array_equal(read(xarray.concat([0 * LABELLED, LABELLED], "component"), component=1), FIELD)


def test_a_relative_path_is_also_sought_beside_the_spec(saved, tmp_path, monkeypatch):
    saved("1,2,3")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    assert_array_equal(read(".\\map.csv", LINE, folder=str(tmp_path)), [1, 2, 3])
    (elsewhere / "map.csv").write_text("4,5,6")
    with pytest.warns(KinegenWarning, match="they differ"):
        assert_array_equal(read("map.csv", LINE, folder=str(tmp_path)), [4, 5, 6])


@pytest.mark.parametrize("mode", ["L", "P", "RGB", "RGBA", "LA"])
def test_a_picture_has_high_y_at_the_top(tmp_path, mode):
    Image.fromarray((2 * FIELD.T[::-1]).astype(np.uint8)).convert(mode).save(path := tmp_path / "map.png")
    assert_array_equal(read(path), 2 * FIELD / 255)


def test_sixteen_bit_pictures_keep_their_levels_and_colours_are_refused(tmp_path):
    Image.fromarray((2000 * FIELD.T[::-1]).astype(np.uint16)).save(path := tmp_path / "map.png")
    assert_array_equal(read(path), 2000 * FIELD / 65535)
    Image.new("RGB", (3, 2), "green").save(path)
    with pytest.raises(KinegenError, match="row 1, column 1 is coloured"):
        read(path)


def test_masks_from_every_source(saved, tmp_path):
    expected = np.array([[True, True], [True, False], [False, False]])
    for text in ("1,0,0\n1,1,0", "TRUE;FALSE;FALSE\nTRUE;TRUE;FALSE", "255 0 0\n255 255 0", ESRI + "1 -9999 0\n1 1 0"):
        assert_array_equal(read_mask(saved(text), PLANE), expected)
    for levels in ([[255, 0, 20], [250, 140, 0]], [[1, 0, 0], [1, 1, 0]]):
        Image.fromarray(np.array(levels, np.uint8)).save(path := tmp_path / "mask.png")
        assert_array_equal(read_mask(path, PLANE), expected)
    assert read_mask(expected, PLANE).dtype == bool
    assert_array_equal(read_mask(expected, PLANE), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [("1,0,2\n1,1,0", "2 at .* neither 0 nor 1"), ("1,,0\n1,1,0", "missing"), ("0,0,0\n0,0,0", "no habitat")],
)
def test_a_doubtful_mask_is_refused(saved, text, message):
    with pytest.raises(KinegenError, match=message):
        read_mask(saved(text), PLANE)
