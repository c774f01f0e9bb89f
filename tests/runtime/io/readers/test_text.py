import pytest
from hypothesis import given
from hypothesis import strategies as st

import kinegen as kg
from kinegen.runtime.io.readers.text import parse_number, read_source

SPEC = '''"""Modèle."""
from sympy import Symbol
from kinegen import Model
u, rate = Symbol("u"), Symbol("NAME")  # densité
model = Model({u: rate * u}, {rate: 1.5})
'''


def parameter_names(path):
    return [str(symbol) for symbol in kg.load(path).parameters]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_spec_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (path := tmp_path / "spec.py").write_bytes(SPEC.replace("\n", line_end).encode(encoding))
    assert read_source(path) == SPEC


def test_a_declared_code_page_is_believed(tmp_path):
    source = "#!/usr/bin/env python\n# coding: cp1253\n" + SPEC.replace("NAME", "θ")
    (path := tmp_path / "spec.py").write_bytes(source.encode("cp1253", "ignore"))
    assert parameter_names(path) == ["θ"]


def test_a_guessed_code_page_is_reported_when_a_name_depends_on_it(tmp_path):
    (path := tmp_path / "spec.py").write_bytes(SPEC.replace("NAME", "µ").encode("cp1252"))
    with pytest.warns(kg.KinegenWarning, match="Windows-1252.*'µ' on line 4"):
        assert parameter_names(path) == ["µ"]


def test_a_spec_pasted_from_a_web_page_loads(tmp_path):
    (path := tmp_path / "spec.py").write_bytes(SPEC.replace(" ", "\xa0").encode())
    assert parameter_names(path) == ["NAME"]


@pytest.mark.parametrize(("data", "message"), [(bytes(range(256)), "not a text file"), (b"PK\x03\x04", "workbook")])
def test_what_is_not_text_is_refused(tmp_path, data, message):
    (path := tmp_path / "spec.py").write_bytes(data)
    with pytest.raises(kg.KinegenError, match=message):
        read_source(path)


@pytest.mark.parametrize(
    ("text", "value"),
    {
        " 1e-2\xa0": 0.01, "0,01": 0.01, ".5": 0.5, "5.": 5, "+3": 3, "−0.25": -0.25, "1,5E-3": 0.0015, "1.5D+2": 150,
        "1.234": 1.234, "0,125": 0.125, "1234,567": 1234.567, "1,234.5": 1234.5, "1.234,5": 1234.5, "1 234,5": 1234.5,
        "1'234.5": 1234.5, "1,234,567": 1234567, "2.5×10⁻³": 0.0025, "2 x 10^3": 2000, '="1.5"': 1.5, "０．５": 0.5,
    }.items(),
)  # fmt: skip
def test_numbers_as_people_write_them(text, value):
    assert parse_number(text, "here") == value


@pytest.mark.parametrize(
    "text", ["nan", "inf", "1e999", "5%", "2 m", "1_0", "10²", "1,2,3", "1 2", "1,", "-", ".", "e5"]
)
def test_what_is_no_number_is_refused_with_its_place(text):
    with pytest.raises(kg.KinegenError, match=r"^here: .* is not a finite number"):
        parse_number(text, "here")


def test_a_comma_that_may_mark_thousands_is_refused():
    with pytest.raises(kg.KinegenError, match=r"ambiguous.*1\.2000 or 1200"):
        parse_number("1,200", "here")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_is_read_exactly(value):
    assert parse_number(repr(value), "") == parse_number(f"{value:.17E}".replace(".", ","), "") == value
