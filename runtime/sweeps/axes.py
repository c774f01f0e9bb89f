"""What a sweep varies, as dimensions."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy as sp

from kinegen.codegen.errors import KinegenError, suggest
from kinegen.codegen.language.parameters import check_sign, checked_value
from kinegen.codegen.model import Model
from kinegen.runtime.io.results.outline import Arrays, unused_name
from kinegen.runtime.problem.states import GivenState, given_state
from kinegen.runtime.stepping.plan import SEEDS

_FORMS = '{"a": [1, 2], "b": [3, 4]} for a product, or [{"a": 1, "b": 3}, {"a": 2, "b": 4}] for a list'


@dataclass(frozen=True, eq=False)
class Change:
    """How one run differs from the scenario."""

    parameters: dict[sp.Symbol, Any] = field(default_factory=dict)
    initial: dict[sp.Symbol, Any] = field(default_factory=dict)
    seed: int | None = None

    def __or__(self, other: Change) -> Change:
        seed = self.seed if other.seed is None else other.seed
        return Change(self.parameters | other.parameters, self.initial | other.initial, seed)


@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension of a sweep, with the change that each place on it makes.

    `labels` holds the coordinates along the dimension `name`: one for a product, several for a list of runs.
    """

    name: str
    labels: Arrays
    changes: list[Change]
    states: list[GivenState]  # The whole initial states among the changes, with what they were computed with.


def axes_of(model: Model, vary: Any, seeds: Any = None, states: Any = None) -> list[Axis]:
    """The dimensions that `vary` asks for. `seeds` and `states` are further lists, from `seed=` and `initial=`."""
    if isinstance(vary, Mapping):
        axes = [_axis(model, _target(model, key), values) for key, values in vary.items()]
    elif hasattr(vary, "to_dict") and hasattr(vary, "columns"):
        axes = [_listed(model, vary.to_dict("records"))]
    elif isinstance(vary, Iterable) and (runs := list(vary)) and all(isinstance(run, Mapping) for run in runs):
        axes = [_listed(model, runs)]
    else:
        raise KinegenError(f"Say what to vary as {_FORMS}.")
    axes += [_axis(model, key, values) for key, values in (("initial", states), ("seed", seeds)) if values is not None]
    if not axes:
        raise KinegenError(f"There is nothing to vary. Give {_FORMS}.")
    _check_apart(axes)
    return axes


def _check_apart(axes: list[Axis]) -> None:
    """Refuse two dimensions that change the same thing."""
    seen: set[sp.Symbol | str] = set()
    for axis in axes:
        touched: set[sp.Symbol | str] = set()
        for change in axis.changes:
            touched.update(change.parameters, change.initial)
            if change.seed is not None:
                touched.add("seed")
        if repeated := touched & seen:
            raise KinegenError(f"The sweep varies {repeated.pop()} twice. Give it once.")
        seen |= touched


def _target(model: Model, key: Any) -> sp.Symbol | str:
    """A parameter, a field, "seed" or "initial". The model's own names come first."""
    name = str(getattr(key, "name", key))
    known = {symbol.name: symbol for symbol in (*model.parameters, *model.fields)}
    if name not in known and name not in ("seed", "initial"):
        raise KinegenError(
            f"Cannot vary {name!r}: it is no parameter or field. {suggest(name, [*known, 'seed', 'initial'])}"
        )
    return known.get(name, name)


def _name(model: Model, target: sp.Symbol | str) -> str:
    """The name of a target's coordinate, which no parameter or field has unless it is the parameter itself."""
    if target in model.parameters:
        return str(getattr(target, "name", target))
    name_hint = target if isinstance(target, str) else f"initial_{target.name}"
    return unused_name(name_hint, {s.name for s in (*model.parameters, *model.fields)})


def _axis(model: Model, target: sp.Symbol | str, given: Any) -> Axis:
    """The dimension along which one target takes the given values. A mapping's keys label its values."""
    name = _name(model, target)
    values = _as_list(given)
    if not values:
        raise KinegenError(f"The values of {name} must be a list of one or more, as in [1, 2]; they are {given!r}.")
    values = [_plain(value) for value in values]
    changes = [_change(model, target, value) for value in values]
    labels = _labels(target, list(given) if isinstance(given, Mapping) else values)
    return Axis(name, {name: labels}, changes, _states(model, values if target == "initial" else []))


def _as_list(given: Any) -> list[Any]:
    """The values in a collection, in an order that repeats. Anything else has none."""
    if isinstance(given, (str, bytes)):
        return []
    if isinstance(given, (set, frozenset)):
        return sorted(given, key=str)
    try:
        return list(given.values() if isinstance(given, Mapping) else given)
    except TypeError:
        return []


def _listed(model: Model, runs: list[Mapping[Any, Any]]) -> Axis:
    """The one dimension of a list of runs, each of which gives its own values."""
    targets = {key: _target(model, key) for key in dict.fromkeys(key for run in runs for key in run)}
    rows = [{targets[key]: _plain(value) for key, value in run.items()} for run in runs]
    if not rows or not rows[0]:
        raise KinegenError(f"There is nothing to vary. Give {_FORMS}.")
    changes = []
    for number, row in enumerate(rows):
        if unmatched := row.keys() ^ rows[0].keys():
            odd = unmatched.pop()
            raise KinegenError(f"Only one of runs 0 and {number} gives {odd}. Give every run the same names.")
        changes.append(Change())
        for target, value in row.items():
            changes[-1] |= _change(model, target, value)
    name = _name(model, "run")
    labels = {_name(model, target): _labels(target, [row[target] for row in rows]) for target in rows[0]}
    return Axis(
        name,
        {name: np.arange(len(rows)), **labels},
        changes,
        _states(model, [row["initial"] for row in rows if "initial" in row]),
    )


def _states(model: Model, values: list[Any]) -> list[GivenState]:
    """Without their fields, which the changes hold."""
    return [replace(given_state(model, value, "initial"), fields={}) for value in values]


def _plain(value: Any) -> Any:
    """A Python number in place of a sympy or NumPy one."""
    if isinstance(value, sp.Expr):
        return float(value) if value.is_number and value.is_real else value
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _change(model: Model, target: sp.Symbol | str, value: Any) -> Change:
    """The change that gives a target one value, checked."""
    if isinstance(target, str):
        if target == "initial":
            return Change(initial=given_state(model, value, "initial").fields)
        if not isinstance(value, Real) or not 0 <= float(value) < SEEDS or not float(value).is_integer():
            raise KinegenError(f"Each seed must be a whole number from 0 to 2**53; one is {value!r}.")
        return Change(seed=int(float(value)))
    if target in model.parameters:
        if type(value) is float and math.isfinite(value):  # The usual case, spared the wording of messages.
            check_sign(target, value, value)
            return Change(parameters={target: value})
        return Change(parameters={target: checked_value(target, value, model.parsed)})
    return Change(initial={target: value})


def _labels(target: sp.Symbol | str, values: list[Any]) -> Any:
    """Numbers stand for themselves, files and expressions are written out, and anything else is counted."""
    if all(isinstance(value, Real) for value in values):
        whole = target == "seed" or (target == "initial" and all(isinstance(value, Integral) for value in values))
        return np.array(values, np.int64 if whole else float)
    if all(isinstance(value, (Real, str, os.PathLike, sp.Basic)) for value in values):
        return np.array([str(value) for value in values])
    return np.arange(len(values))
