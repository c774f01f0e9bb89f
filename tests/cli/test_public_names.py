"""The commands read only what a user's program may read. import-linter checks what they import."""

import ast
from pathlib import Path

import pytest

import kinegen as kg
import kinegen.cli

FILES = sorted(Path(kinegen.cli.__file__).parent.glob("*.py"))


def internals_read(source):
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            is_private = node.attr.startswith("_") and not node.attr.endswith("__") and owner not in ("self", "os")
            is_unlisted = owner == "kinegen" and node.attr not in [*kg.__all__, "spec"]
            is_unlisted_figure = owner == "kinegen.plot" and node.attr not in kg.plot.__all__
            if is_private or is_unlisted or is_unlisted_figure or node.attr == "parsed":
                found.append(ast.unparse(node))
    return found


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_no_command_reads_an_internal_attribute(path):
    assert internals_read(path.read_text(encoding="utf-8")) == []


@pytest.mark.parametrize("source", ["report._with", "model.parsed", "kinegen.runtime", "kinegen.plot.style"])
def test_such_a_reading_would_be_seen(source):
    assert internals_read(source) == [source]


def test_the_reference_lists_every_figure():
    text = (Path(__file__).parents[2] / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in kg.plot.__all__ if f"`{name}`" not in text] == []


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(kg, "simulat") and not hasattr(kg.plot, "overviw")
    assert {"simulate", "plot", "__version__"} <= set(dir(kg))
