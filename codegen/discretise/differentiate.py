"""Exact derivatives of a scheme: its sparse Jacobian, and its product with tangent vectors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import sympy as sp

from kinegen.codegen.language.calculus import branches, derivative, symbols_in
from kinegen.codegen.language.names import Names

from .scheme import HERE, TIME, Entry, Local, Offset, Scheme, locals_in, names_beside, shifted

_NEIGHBOURS = ("west", "east"), ("south", "north"), ("below", "above")
_Slopes = dict[Local, dict[sp.Symbol, sp.Expr]]
"""For each quantity of a cell, its derivatives by time and by the state, of that cell or of another."""


def jacobian(scheme: Scheme) -> Scheme:
    """The scheme for the Jacobian, by the chain rule through the stored values.

    It has one result per entry of the stencil that is not zero: by each component at each offset, and by time.
    """
    names = names_beside(scheme)
    cell_slopes, cells = _cell_slopes(scheme, names)
    face_slopes, faces = _face_slopes(scheme, cell_slopes, names)
    slopes = cell_slopes | face_slopes
    inner = _entries(scheme, scheme.results, slopes)
    walls = {side: _entries(scheme, gains, slopes) for side, gains in scheme.walls.items()}
    entries = sorted(set(inner).union(*walls.values()), key=_order)
    named = {entry: Local(names.new(_entry_name(entry, scheme)), real=True) for entry in entries}
    results = {named[entry]: inner.get(entry, sp.S.Zero) for entry in entries}
    faces = _read_by(results.values(), {**scheme.faces, **faces})
    return replace(
        scheme,
        title=f"{scheme.title}, Jacobian",
        cells=_read_by([*results.values(), *faces.values()], {**scheme.cells, **cells}),
        faces=faces,
        results=results,
        walls={side: {named[entry]: value for entry, value in gains.items()} for side, gains in walls.items()},
        entries=tuple(entries),
    )


def _cell_slopes(scheme: Scheme, names: Names) -> tuple[_Slopes, dict[Local, sp.Expr]]:
    """The slopes, and the definitions of those that are stored because neighbours read them."""
    slopes: _Slopes = {u: {u: sp.S.One} for u in scheme.state}
    stored = {}
    readers = [*scheme.results.values(), *scheme.faces.values()]
    read_by_neighbours = {s.quantity for value in readers for s in locals_in(value) if s.offset != HERE}
    for cell, expression in scheme.cells.items():
        slopes[cell] = {v: derivative(expression, v) for v in (*scheme.state, TIME) if v in symbols_in(expression)}
        if cell in read_by_neighbours:
            for variable, slope in slopes[cell].items():
                quantity = Local(names.new(f"d{cell}_d{variable}"), real=True)
                stored[quantity] = slope
                slopes[cell][variable] = quantity
    return slopes, stored


def _face_slopes(scheme: Scheme, cell_slopes: _Slopes, names: Names) -> tuple[_Slopes, dict[Local, sp.Expr]]:
    """The same for the values on faces. All of their slopes are stored, as two cells read each."""
    slopes: _Slopes = {face: {} for face in scheme.faces}
    stored = {}
    for face, expression in scheme.faces.items():
        for variable, slope in _chained(expression, cell_slopes).items():
            by = _with_direction(variable.quantity.name, variable.offset) if isinstance(variable, Local) else variable
            slopes[face][variable] = Local(names.new(f"d{face}_d{by}"), real=True)
            stored[slopes[face][variable]] = slope
    return slopes, stored


def _chained(value: sp.Expr, slopes: _Slopes) -> dict[sp.Symbol, sp.Expr]:
    """The derivatives of a value that are not zero, by time and by the state of each cell."""
    found = {TIME: derivative(value, TIME)}
    for read in locals_in(value):
        for variable, slope in slopes.get(read.quantity, {}).items():
            by = shifted(variable, read.offset)
            found[by] = found.get(by, 0) + _scaled(derivative(value, read), shifted(slope, read.offset))
    return {variable: slope for variable, slope in found.items() if slope != 0}


def _entries(scheme: Scheme, rates: Mapping[Local, sp.Expr], slopes: _Slopes) -> dict[Entry, sp.Expr]:
    """The derivatives of these rates that are not zero."""
    found = {}
    for u, rate in rates.items():
        row = scheme.state.index(u)
        for by, slope in _chained(rate, slopes).items():
            found[Entry(row, None) if by == TIME else Entry(row, scheme.state.index(by.quantity), by.offset)] = slope
    return found


def _read_by(values: Iterable[sp.Expr], stored: Mapping[Local, sp.Expr]) -> dict[Local, sp.Expr]:
    """Those of the stored values that are needed."""
    read = {s.quantity for value in values for s in locals_in(value)}
    return {quantity: expression for quantity, expression in stored.items() if quantity in read}


def with_tangents(scheme: Scheme, count: int) -> Scheme:
    """The state followed by `count` perturbations, whose rates are the Jacobian times each of them.

    This is the forward mode of automatic differentiation: every stored value gets a twin, which holds its variation.
    """
    names = names_beside(scheme)
    extended = scheme
    for n in range(1, count + 1):
        twin = {q: Local(names.new(f"d{n}_{q}"), real=True) for q in (*scheme.state, *scheme.cells, *scheme.faces)}
        extended = replace(
            extended,
            title=f"{scheme.title}, with tangents",
            state=(*extended.state, *(twin[u] for u in scheme.state)),
            cells={**extended.cells, **varied(scheme.cells, twin)},
            faces={**extended.faces, **varied(scheme.faces, twin)},
            results={**extended.results, **varied(scheme.results, twin)},
            walls={side: {**extended.walls[side], **varied(gains, twin)} for side, gains in scheme.walls.items()},
        )
    return extended


def varied(definitions: Mapping[Local, sp.Expr], twin: Mapping[Local, Local]) -> dict[Local, sp.Expr]:
    """The first variation of each definition. `twin` gives the variation of each quantity."""
    return {
        twin[quantity]: sp.Add(
            *(_scaled(derivative(e, s), twin[s.quantity].moved(s.offset)) for s in locals_in(e) if s.quantity in twin)
        )
        for quantity, e in definitions.items()
    }


def _scaled(value: sp.Expr, factor: sp.Expr) -> sp.Expr:
    """value*factor, moved inside the gates of `value`: behind a closed face the factor may be NaN."""
    if value.is_Add and value.has(sp.Piecewise):
        return sp.Add(*(_scaled(term, factor) for term in value.args))
    if isinstance(value, sp.Piecewise):
        return branches(*((_scaled(branch, factor), condition) for branch, condition in value.args))
    return value * factor


def _order(entry: Entry) -> tuple[bool, int, int, tuple[int, ...]]:
    """By row, column and offset, with the derivatives by time last."""
    return entry.column is None, entry.row, entry.column or 0, entry.offset


def _entry_name(entry: Entry, scheme: Scheme) -> str:
    """As in u_by_v_west2."""
    variable = "time" if entry.column is None else scheme.state[entry.column]
    return _with_direction(f"{scheme.state[entry.row]}_by_{variable}", entry.offset)


def _with_direction(name: str, offset: Offset) -> str:
    for (lower, upper), steps in zip(_NEIGHBOURS, offset, strict=True):
        if steps:
            name += f"_{upper if steps > 0 else lower}"
        if abs(steps) > 1:
            name += str(abs(steps))
    return name
