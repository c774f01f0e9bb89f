"""Parameter values that are typed as a little arithmetic."""

import math

import pytest

import kinegen as kg


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *(("1/3", 1 / 3), ("-1 / 70", -1 / 70), ("2*pi", 2 * math.pi), ("10^3", 1000), ("2*10**-3", 0.002)),
        *(("1 - 1/4", 0.75), ("1/(70*365)", 1 / 25550), ("log(2)/0.5", math.log(4)), ("-2^2", -4)),
    ],
)
def test_it_is_read_as_typed_and_from_files(text, value, tmp_path):
    assert kg.read_parameters({"mu": text}) == {"mu": value}
    text = text.replace(" ", "")
    (tmp_path / "b.csv").write_text(f"mu,K\n{text},2\n")
    files = {
        "a.csv": f"name,value\nmu,{text}\nK,2\n",
        "pairs.csv": f"K,2\nmu,{text}",
        "a.toml": f'mu = "{text}"\nK = 2',
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
        assert kg.read_parameters(tmp_path / name) == {"mu": value, "K": 2}
    assert kg.read_parameters(tmp_path / "b.csv", rows=True) == [{"mu": value, "K": 2}]


@pytest.mark.parametrize(
    "text", ["1/0", "1-2", "1/2/2024", "2024-01-02", "9^9^9", "1/day", "(-1)^0.5", "exit()", "1,5/3"]
)
def test_what_has_no_value_or_may_mean_something_else_is_refused(text):
    with pytest.raises(kg.KinegenError, match="not a finite number"):
        kg.read_parameters({"mu": text})


def test_a_point_is_not_guessed_at_in_a_file_with_decimal_commas(tmp_path):
    (tmp_path / "a.csv").write_text("name;value\nr;0,5\nmu;1/25.550\n")
    with pytest.raises(kg.KinegenError, match=r"1/25\.550"):
        kg.read_parameters(tmp_path / "a.csv")
