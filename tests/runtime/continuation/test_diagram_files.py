import csv
from dataclasses import fields, replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import sympy as sp
from classic_models import cycles_at, diagram, places
from pytest import approx

import kinegen as kg
from kinegen.runtime.continuation.records import End

FIXTURE = Path(__file__).parents[2] / "fixtures" / "diagram_format_1.nc"


def assert_same(copy, original):
    assert (copy.ranges, copy.parameters, copy.notes) == (original.ranges, original.parameters, original.notes)
    assert copy.model.equations == original.model.equations and len(copy.points) == len(original.points)
    for ours, theirs in zip(copy.branches, original.branches, strict=True):
        assert (ours.kind, ours.ends) == (theirs.kind, theirs.ends)
        for point, other in zip(ours, theirs, strict=True):
            for name in (*(field.name for field in fields(point) if field.name != "_orbit"), "minimum", "maximum"):
                np.testing.assert_equal(getattr(point, name), getattr(other, name))


@pytest.mark.parametrize(
    "asked", [{"cycles": True, "p": (0.5, 2.5)}, {"p": (0.5, 2.5), "q": (0.1, 1.5)}], ids=["cycles", "curves"]
)
def test_a_diagram_comes_back_exactly(tmp_path, asked):
    original = diagram("co_oxidation", **asked)
    assert_same(kg.open_diagram(original.save(tmp_path / "é d.nc")), original)


def test_gridded_states_and_unknown_stability_are_stored(tmp_path):
    base, grid = diagram("harvest", p=(0, 1)), kg.Grid([(0, 1), (0, 2)], cells=(3, 4))
    state = {"u": np.arange(12.0).reshape(3, 4), "v": np.full((3, 4), 2.0)}
    state["u"][0, 0] = np.nan
    rows = tuple(kg.Point(kind="regular", parameters={"p": p}, state=state) for p in (0.1, 0.2))
    branch = kg.Branch("equilibrium", rows, (End("range", "start"), End("failed", "stop")))
    original = replace(base, branches=[branch], grid=grid, boundary={"u": kg.Dirichlet(0)})
    copy = kg.open_diagram(original.save(tmp_path / "pattern.nc"))
    assert_same(copy, original)
    assert copy.grid.cells == (3, 4) and isinstance(copy.boundary["u"], kg.Dirichlet)
    assert copy.branches[0][0].stable is None and copy.branches[0].minimum["u"].tolist() == [1, 1]


def test_an_empty_diagram_is_stored(tmp_path):
    empty = replace(diagram("harvest", p=(0, 1)), branches=[])
    assert_same(kg.open_diagram(empty.save(tmp_path / "empty.nc")), empty)


def test_the_first_format_still_opens_and_can_be_solved_again():
    stored = kg.open_diagram(FIXTURE)
    assert places(stored, "hopf") == approx([0.257701251123], rel=1e-11)
    assert cycles_at(stored, 0.25)[0].period == approx(
        cycles_at(diagram("prey_refuge", True, m=(0, 1)), 0.25)[0].period
    )


@pytest.mark.parametrize("method", ["save", "to_csv"])
def test_a_file_is_replaced_only_when_asked(tmp_path, method):
    write, path = getattr(diagram("harvest", p=(0, 1)), method), tmp_path / "result"
    path.write_text("precious")
    with pytest.raises(kg.KinegenError, match="overwrite=True"):
        write(path)
    assert path.read_text() == "precious"
    assert write(path, overwrite=True).stat().st_size > 1000 and list(tmp_path.iterdir()) == [path]
    with pytest.raises(kg.KinegenError, match="folder does not exist"):
        write(tmp_path / "missing" / "result")


@pytest.mark.parametrize(
    ("attribute", "value", "message"),
    [
        ("kinegen_format", 2, "newer kinegen"),
        ("kinegen_kind", "run", "holds a run"),
        ("kinegen_diagram", "{}", "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, attribute, value, message):
    path = tmp_path / "other.nc"
    path.write_bytes(FIXTURE.read_bytes())
    with netCDF4.Dataset(path, "a") as file:
        file.setncattr(attribute, value)
    with pytest.raises(kg.KinegenError, match=message):
        kg.open_diagram(path)


def test_the_table_holds_every_point_to_full_precision(tmp_path):
    result = diagram("harvest", True, p=(0, 1))
    rows = list(csv.DictReader(result.to_csv(tmp_path / "table.csv").read_text().splitlines()))
    assert len(rows) == sum(map(len, result.branches))
    assert [float(row["p"]) for row in rows if row["point"] == "hopf"] == places(result, "hopf")
    last = result.branches[-1][-1]
    assert (rows[-1]["u"], float(rows[-1]["u min"]), float(rows[-1]["period"])) == ("", last.minimum["u"], last.period)


def test_awkward_names_stay_text(tmp_path):
    field, parameter = sp.Symbol('=cmd("a/b")'), sp.Symbol("period")
    result = kg.bifurcations(kg.Model({field: parameter - field**2}, {parameter: 1}), {"period": (-1, 1)})
    assert_same(kg.open_diagram(result.save(tmp_path / "names.nc")), result)
    headings = next(csv.reader(result.to_csv(tmp_path / "names.csv").read_text().splitlines()))
    assert headings[4:] == ["period", '\'=cmd("a/b")', "frequency", "l1", "period_"]


def test_sections_refuse_what_they_cannot_give():
    with pytest.raises(kg.KinegenError, match="covers p from 0 to 1"):
        diagram("harvest", p=(0, 1)).at(2)
    with pytest.raises(kg.KinegenError, match="one parameter"):
        diagram("co_oxidation", p=(0.5, 2.5), q=(0.1, 1.5)).at(1)
    with pytest.raises(kg.KinegenError, match="no orbit"):
        diagram("harvest", p=(0, 1)).points[0].orbit([0])
