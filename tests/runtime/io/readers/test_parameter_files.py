from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kinegen import KinegenError, KinegenWarning, read_parameters
from kinegen.cli.values import parse_assignment

VALUES = {"nu": 0.01, "K": 1200.0}


def read(folder, text, suffix=".csv", encoding="utf-8"):
    (path := folder / f"values{suffix}").write_bytes(text.encode(encoding))
    return read_parameters(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (".toml", "# café\r\nnu = 1e-2\r\nK = 1_200\r\n"),
        (".TOML", 'title = "Lake"\n[parameters]\nnu = "0,01"\nK = {value = 1200, unit = "g"}\n[notes]\nyear = 2020'),
        (".toml", "[predator]\nnu = 0.01\n[prey]\nK = 1200"),
        (".json", '{"nu": 0.01, " K ": "1200"}'),
        (".json", '{"model": "m", "parameters": {"nu": 0.01, "K": 1200}}'),
        (".txt", '[{"name": "nu", "value": 0.01}, {"name": "K", "value": 1200}]'),
        (".csv", "nu,0.01\nK,1200"),
        (
            ".csv",
            "Paramètres du lac,\r\n,\r\n name , value \r\n nu , 0.01 \r\n\r\nK,1200\r\n,\r\nFrom the 2019 survey,",
        ),
        (".csv", "sep=;\nParameter;Wert;Einheit\nnu;0,01;1/d\nK;1200;g"),
        (".csv", "Lake parameters\nnu;0,01\nK;1.200,0"),
        (".csv", 'name,value\nnu,0.01\nK,"1,200"'),
        (".csv", 'name,value\nnu,"0,01"\nK,1200'),
        (".csv", 'Description,Symbol,Value\n"toxin; rate,\nof 2 kinds",nu,0.01\n12" net,K,1200'),
        (".csv", '"","name","value"\n"1","nu",0.01\n"2","K",1200'),
        (".csv", ",nu,0.01\n,K,1200"),
        (".csv", "Lake parameters\nnu;K\n0,01;1200"),
        (".csv", ",nu,K,notes\n0,0.01,1200,checked"),
        (".tsv", "nu\t\t0,01\nK\t1200\t"),
        (".txt", "nu = 0.01  # per day\nK = 1200"),
        (".txt", "# lake\nnu   0,01\nK 1200"),
    ],
)
def test_files_as_people_save_them(tmp_path, suffix, text, encoding):
    assert read(tmp_path, text, suffix, encoding) == VALUES


@pytest.mark.parametrize(
    ("suffix", "text"), [(".toml", "θ = 1.234\nD_{u} = 2"), (".csv", "θ,1.234\nD_{u},2"), (".csv", "θ;1,234\nD_{u};2")]
)
def test_names_stay_text(tmp_path, suffix, text):
    assert read(tmp_path, text, suffix) == {"θ": 1.234, "D_{u}": 2}


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        (".csv", "nu,0,01\nK,1200", "line 1 is ambiguous.*decimal comma"),
        (".csv", "name,value\nK,1200\nnu,0,01", "line 3 is ambiguous"),
        (".csv", "name,value,unit\nnu,0,01", "line 2 is ambiguous"),
        (".csv", "nu,K\n0,01,1200", "3 values for 2 names"),
        (".csv", "nu;0,01\nK;1.200", "line 2, parameter K: '1.200' is ambiguous"),
        (".csv", 'K,"1,200"', "ambiguous"),
        (".csv", "nu,\nK,1200", "line 1, parameter nu: the value is missing"),
        (".csv", "nu,high\nK,1200", "line 1: 'high' is not a number"),
        (".csv", "nu,0.0l\nK,1200", "line 1, parameter nu: '0.0l'"),
        (".csv", "r,1.5\nK,1200\nnu 0.01", "line 3"),
        (".csv", "K,1200\nnu,#DIV/0!", "line 2, parameter nu"),
        (".csv", "K,1200\nK,5", "K is given twice"),
        (".csv", "name,value\n,5", "line 2.*no name"),
        (".csv", "nu,K\n1,2\n3,4", "2 rows of values"),
        (".csv", "nu,K,r\nNA,1,2", "line 2, column 1, parameter nu"),
        (".csv", "name,value\n", "no parameter values"),
        (".json", '{"K": 1, "K": 2}', "K is given twice"),
        (".json", '{"K": true}', "parameter K: 'True'"),
        (".json", '{"K": NaN}', "parameter K"),
        (".json", '{"K": [1, 2]}', "parameter K"),
        (".json", '{\n"K": 0,5}', "line 2.*not valid JSON"),
        (".json", "[1, 2]", "must map names to numbers"),
        (".toml", "K = 1\nnu = 0,01", "line 2.*not valid TOML"),
        (".toml", "K = 1\nK = 2", "line 2.*given twice"),
    ],
)
def test_a_fault_is_refused_with_its_place(tmp_path, suffix, text, message):
    with pytest.raises(KinegenError, match=message):
        read(tmp_path, text, suffix)


def test_guesses_are_reported(tmp_path):
    with pytest.warns(KinegenWarning, match="'Lake' has no value"):
        assert read(tmp_path, "Lake\nnu,0.01\nK,1200") == VALUES
    with pytest.warns(KinegenWarning, match="line 1: K stands above the header"):
        assert read(tmp_path, "K,1200\nname,value\nnu,0.01") == {"nu": 0.01}
    with pytest.warns(KinegenWarning, match="Windows-1252"):
        assert read(tmp_path, "µ,2", encoding="cp1252") == {"µ": 2}


@given(
    values=st.dictionaries(st.from_regex(r"[a-hK-Mθ]\d?", fullmatch=True), st.floats(-1e9, 1e9), min_size=1),
    marks=st.sampled_from([",.", ";,", "\t.", "\t,", " .", "=."]),
    header=st.booleans(),
)
def test_any_table_comes_back_exactly(tmp_path, values, marks, header):
    rows = [("name", "value")] * header + [(k, f"{v:.17e}".replace(".", marks[1])) for k, v in values.items()]
    assert read(tmp_path, "\n".join(map(marks[0].join, rows))) == values


@pytest.mark.parametrize("text", ["nu=0.01", " nu = 1e-2 ", "nu\xa0=\xa00,01", "'nu=0.01'", 'nu="0.01"', "“nu” = .01"])
def test_assignments(text):
    assert parse_assignment(text) == ("nu", 0.01)


@pytest.mark.parametrize("value", ["maps/K=2.CSV", "run.nc:u"])
def test_an_assignment_may_name_a_map(value):
    assert parse_assignment(f"K = {value}") == ("K", Path(value))


@pytest.mark.parametrize(
    ("text", "message"),
    [("nu", "NAME=VALUE"), ("=1", "NAME=VALUE"), ("nu=", "missing"), ("nu=abc", "'abc'"), ("K=1,000", "ambiguous")],
)
def test_bad_assignments(text, message):
    with pytest.raises(KinegenError, match=message):
        parse_assignment(text)


def test_typed_text_and_tables_of_runs(tmp_path):
    assert read_parameters({"nu": "0,01", "K": 1.234}) == {"nu": 0.01, "K": 1.234}
    with pytest.raises(KinegenError, match=r"K: '1,200' is ambiguous"):
        read_parameters({"K": "1,200"})
    (tmp_path / "runs.csv").write_text("a;b\n0,5;-1\n1,5;-2\n")
    assert read_parameters(tmp_path / "runs.csv", rows=True) == [{"a": 0.5, "b": -1}, {"a": 1.5, "b": -2}]
