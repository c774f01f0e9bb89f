"""Models and their settings as plain JSON data. Decoding builds known kinds of object and never runs text.

Stored files hold this form, so a tag may be added but never changed.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from .errors import KinegenError
from .language.boundary import Dirichlet, Flux, NoFlux, Robin
from .language.grid import Grid
from .language.operators import Coordinate, Noise, VectorField, steady
from .language.scenario import Scenario
from .language.validate import FUNCTIONS, OPERATORS, STRUCTURE
from .model import Model

_NODES = {node.__name__: node for node in (*STRUCTURE, *FUNCTIONS, *OPERATORS, steady)}
_SYMBOLS = {kind.__name__: kind for kind in (sp.Symbol, Coordinate, VectorField, sp.Dummy, Noise)}
_RECORDS = {record.__name__: record for record in (Grid, Scenario, NoFlux, Dirichlet, Flux, Robin)}
# Members that the first release lacks. Each is stored only when it is used, so that other files stay as they were.
_LATER_MEMBERS = {(Grid, "space"), (Scenario, "accuracy")}
_CONSTANTS = {
    type(value).__name__: value
    for value in (sp.pi, sp.E, sp.EulerGamma, sp.GoldenRatio, sp.Catalan, sp.TribonacciConstant, sp.true, sp.false)
}


def encode(value: Any) -> Any:
    """A value as JSON data. Numbers and text stand for themselves; anything else is a list that starts with a tag."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, (bool, int, float, str)):
        return value
    if isinstance(value, sp.Basic):
        return _encode_expression(value)
    if isinstance(value, Model):
        parts = value.equations, value.parameters, value.scenarios, value.name, value.parsed.source, value.parsed.folder
        return ["Model", *map(encode, parts)]
    if type(value) in _RECORDS.values():
        return [type(value).__name__, {name: encode(member) for name, member in stored_members(value).items()}]
    if isinstance(value, Mapping):
        return ["mapping", *([encode(key), encode(item)] for key, item in value.items())]
    if isinstance(value, (list, tuple)):
        return ["list", *map(encode, value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "__array__"):
        return ["array", np.asarray(value).tolist()]
    raise KinegenError(f"A {type(value).__name__} cannot be stored. Use a number, an expression, an array or a file.")


def encode_with_values(model: Model, values: Mapping[sp.Symbol, Any]) -> Any:
    """The JSON data of a model that has these parameter values and no scenarios."""
    return ["Model", encode(model.equations), encode(values), None, model.name, None, None]


def decode(data: Any) -> Any:
    """The value that `encode` was given."""
    try:
        return _decode(data)
    except (TypeError, ValueError, KeyError, IndexError, AttributeError, RecursionError) as error:
        raise KinegenError(f"The stored model is damaged and cannot be read ({error!r}).") from error


def stored_members(record: Any) -> dict[str, Any]:
    """The members of a dataclass by name, without those that are later than the first release and not in use."""
    return {
        member.name: getattr(record, member.name)
        for member in dataclasses.fields(record)
        if (type(record), member.name) not in _LATER_MEMBERS or getattr(record, member.name) != member.default
    }


@lru_cache(maxsize=1024, typed=True)
def _encode_expression(node: sp.Basic) -> list[Any]:
    kind = type(node).__name__
    if node.is_Symbol:
        index = {"dummy_index": node.dummy_index} if node.is_Dummy else {}
        return [kind if kind in _SYMBOLS else "Symbol", node.name, {**node._assumptions_orig, **index}]
    if node.is_Rational:
        return ["Rational", node.p, node.q]
    if node.is_Float:
        sign, mantissa, exponent, _ = node._mpf_
        return ["Float", -int(mantissa) if sign else int(mantissa), int(exponent), node._prec]
    if kind not in _NODES and kind not in _CONSTANTS:
        raise KinegenError(f"{node} cannot be stored, as {kind} is not part of the spec language.")
    return [kind, *map(_encode_expression, node.args)]


def _decode(data: Any) -> Any:
    if not isinstance(data, list):
        return data
    tag, *parts = data
    if tag in _SYMBOLS:
        return _SYMBOLS[tag](parts[0], **parts[1])
    if tag in _CONSTANTS:
        return _CONSTANTS[tag]
    if tag in _NODES:
        arguments = [_decode(part) for part in parts]
        if not all(isinstance(argument, sp.Basic) for argument in arguments):
            raise ValueError("sympy would parse this argument")
        return _NODES[tag](*arguments)
    if tag in _RECORDS:
        return _RECORDS[tag](**{name: _decode(part) for name, part in parts[0].items()})
    return _DECODERS[tag](*parts)


def _decode_model(*parts: Any) -> Model:
    equations, parameters, scenarios, name, source, folder = map(_decode, parts)
    model = Model(equations, parameters, scenarios)
    model.name = name
    model.parsed.source = source
    model.parsed.folder = folder
    return model


def _decode_float(mantissa: int, exponent: int, precision: int) -> sp.Float:
    """mantissa*2**exponent, exactly."""
    return sp.Float(
        sp.Float(int(mantissa), precision=int(precision)) * sp.Float(2) ** int(exponent), precision=precision
    )


_DECODERS: dict[str, Any] = {
    "Model": _decode_model,
    "Rational": lambda p, q: sp.Rational(int(p), int(q)),
    "Float": _decode_float,
    "mapping": lambda *pairs: {_decode(key): _decode(item) for key, item in pairs},
    "list": lambda *items: [_decode(item) for item in items],
    "array": np.array,
}
