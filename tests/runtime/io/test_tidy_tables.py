"""Results whose names end in .csv: pandas reads back exactly what the NetCDF file holds."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import kinegen as kg
from kinegen.runtime.io.results import tidy

u, v = sp.symbols("u v", nonnegative=True)
r, K = sp.symbols("r K")
LOGISTIC = kg.Model({u: r * u * (1 - u / K)}, {r: 1, K: 1}, {"seed": kg.Scenario(initial={u: 0.1}, until=2, every=1)})
LAKE = kg.Grid([(0, 3), (0, 2)], (5, 4), mask=kg.x + kg.y < 4)

# Older releases of pandas need float_precision to read every digit, and newer ones have no more use for it.
pytestmark = pytest.mark.filterwarnings("ignore:The 'float_precision' argument")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path):
    return pd.read_csv(path, float_precision="round_trip", sep="\t" if ".tsv" in path else ",")


def assert_holds(table, dataset, dims):
    assert list(table.columns[: len(dims)]) == dims
    expected = dataset[list(table.columns[len(dims) :])].to_dataframe(dims).reset_index()
    pd.testing.assert_frame_equal(table, expected[table.columns], check_exact=True, check_dtype=False)


@pytest.mark.parametrize("name", ["a.csv", "a.CSV", "a.tsv", "a.csv.gz"])
def test_an_ode_has_a_row_for_each_time(name):
    run = kg.simulate(LOGISTIC, out=name)
    table = read(name)
    assert_holds(table, run, ["time"])
    np.testing.assert_allclose(table["u"], 1 / (1 + 9 * np.exp(-table["time"])), rtol=1e-6)
    assert kg.open_result(name).identical(kg.open_result(f"{name}.nc"))


@pytest.mark.parametrize("cells_at_once", [2**17, 200, 35])
def test_a_grid_has_a_row_for_each_cell_and_a_table_of_totals(cells_at_once, monkeypatch):
    monkeypatch.setattr(tidy, "_CELLS_AT_ONCE", cells_at_once)
    start = {"u": 3 + kg.x / 100, "v": 1.5 + kg.y / 100}
    run = kg.simulate("brusselator", grid=LAKE, initial=start, until=0.02, every=0.01, out="lake.csv")
    table = read("lake.csv")
    assert list(table.columns) == ["time", "x", "y", "u", "v"]
    assert_holds(table, run, ["time", "x", "y"])
    assert (table["u"].isna() == (table["x"] + table["y"] >= 4)).all()
    totals = read("lake.totals.csv")
    assert (totals["total_u"].to_numpy() == run["total_u"].values).all()


def test_a_vector_has_a_column_for_each_component():
    w = kg.vector("w")
    model = kg.Model({u: kg.laplacian(u), w: kg.grad(u) - w})
    grid = kg.Grid([(0, 1), (0, 1)], 4)
    run = kg.simulate(model, grid=grid, initial={u: 1 + kg.x / 100}, until=0.01, every=0.01, out="flow.csv")
    assert (read("flow.csv")[["w_x", "w_y"]].to_numpy() == run["w"].values.reshape(-1, 2)).all()


def test_awkward_names_are_quoted_and_are_no_formulas():
    a, b = sp.Symbol('N_{1,"2"}'), sp.Symbol("time")
    kg.simulate(kg.Model({a: -a, b: a}), initial={a: 1, b: 0}, until=1, out="a.csv")
    assert list(read("a.csv").columns) == ["time_", a.name, "time"]
    assert tidy.as_text("=1+1") == "'=1+1"


def test_a_table_is_replaced_only_when_asked_and_grows_with_its_run():
    Path("a.csv").write_text("field notes")
    with pytest.raises(kg.KinegenError, match=r"a\.csv exists"):
        kg.simulate(LOGISTIC, out="a.csv")
    assert [path.name for path in Path().iterdir()] == ["a.csv"]
    kg.simulate(LOGISTIC, out="a.csv", overwrite=True)
    longer = kg.resume("a.csv", until=4)
    assert_holds(read("a.csv"), longer, ["time"])
    assert read("a.csv")["time"].iloc[-1] == 4
    Path("a.csv.nc").unlink()
    with pytest.raises(kg.KinegenError, match=r"a\.csv\.nc is missing"):
        kg.open_result("a.csv")


def test_a_failed_run_leaves_its_frames():
    with pytest.raises(kg.KinegenError, match="without bound"):
        kg.simulate(kg.Model({u: u**2}), initial={u: 1}, until=2, every=0.4, out="a.csv")
    np.testing.assert_allclose(read("a.csv")["u"][:3], [1, 1 / 0.6, 1 / 0.2], rtol=1e-6)


def test_netcdf_that_the_first_release_called_csv_still_opens_and_resumes():
    kg.simulate(LOGISTIC, out="old.nc").close()
    Path("old.nc").rename("old.csv")
    assert kg.resume("old.csv", until=3)["time"][-1] == kg.open_result("old.csv")["time"][-1] == 3


@pytest.mark.parametrize("name", ["a.xlsx", "a.txt", "a.png", "a.npy"])
def test_a_misleading_ending_gets_a_warning(name):
    with pytest.warns(kg.KinegenWarning, match=r"will hold NetCDF.*End the name with \.nc"):
        kg.simulate(LOGISTIC, out=name)


def test_an_ending_that_promises_nothing_gets_none():
    for name in ("run", "r=0.5", "a.nc4", "a.cdf"):
        assert kg.simulate(LOGISTIC, out=name)["time"][-1] == 2


def test_a_sweep_has_a_row_for_each_run():
    values = {r: [0.5, 1 / 3], K: [1, 2, 3]}
    result = kg.sweep(LOGISTIC, values, "final", workers=1, out="s.csv")
    table = read("s.csv")
    assert_holds(table[["r", "K", "u"]], result, ["r", "K"])
    np.testing.assert_allclose(table["u"], table["K"] / (1 + (10 * table["K"] - 1) * np.exp(-2 * table["r"])), 1e-6)
    assert set(table["status"]) == {"finished"}
    Path("s.csv").unlink()
    assert kg.sweep(LOGISTIC, values, "final", workers=1, out="s.csv").encoding["resumed"] == 6
    assert read("s.csv").equals(table) and (kg.open_sweep("s.csv")["u"] == result["u"]).all()


def test_a_sweep_of_listed_runs_keeps_its_frames():
    result = kg.sweep(LOGISTIC, [{r: 1, K: 2}, {r: 2, K: 3}], workers=1, out="s.csv")
    table = read("s.csv")
    assert table[["r", "K", "time"]].to_numpy().tolist() == [[a, a + 1, time] for a in (1, 2) for time in (0, 1, 2)]
    assert (table["u"].to_numpy() == result["u"].values.ravel()).all()


def test_a_diagram_is_saved_as_a_table_too():
    kg.bifurcations(LOGISTIC, {K: (1, 2)}).save("d.csv")
    living = read("d.csv").query("u > 0")
    np.testing.assert_allclose(living["u"], living["K"])
    assert len(living) > 2 and kg.open_diagram("d.csv").branches
