"""Whatever a release offered is still there, and is called in the same way."""

import json
from importlib import import_module
from pathlib import Path

import pytest
from surface import surface

import kinegen as kg

RECORDS = sorted((Path(__file__).parent / "fixtures").glob("surface-*.json"))


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_names_and_bundled_specs_remain(released, today):
    assert set(released["names"]) <= set(today["names"])
    for name in released["specs"]:
        assert isinstance(import_module(f"kinegen.spec.{name}").model, kg.Model)


def test_arguments_keep_their_names_places_and_defaults(released, today):
    for function, old in released["arguments"].items():
        required = {name for name, _, default in old if default is None}  # These may have gained a default.
        new = [
            [name, kind, None if name in required else default] for name, kind, default in today["arguments"][function]
        ]
        by_position = [argument for argument in old if argument[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(by_position)] == by_position, function
        assert [argument for argument in old if argument not in new] == [], function
        assert [name for name, kind, default in new if default is None and [name, kind, None] not in old] == [], (
            function
        )


def test_attributes_remain(released, today):
    for kind, names in released["attributes"].items():
        assert set(names) <= set(today["attributes"][kind]), kind


def test_flags_remain(released, today):
    for command, old in released["flags"].items():
        new = today["flags"][command]
        for flag, facts in old.items():
            assert set(facts["choices"]) <= set(new[flag]["choices"]), (command, flag)
            assert {**new[flag], "choices": None} == {**facts, "choices": None}, (command, flag)
        assert [flag for flag in new if flag not in old and new[flag]["required"]] == [], command
