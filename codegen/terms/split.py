"""Split each equation into its reaction and its transport, in the one flux form that every later stage reads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import sympy as sp

from kinegen.codegen.errors import SpecError
from kinegen.codegen.language.calculus import branches, symbols_in
from kinegen.codegen.language.operators import AXES, Operator, VectorField, div, grad, laplacian


@dataclass(frozen=True)
class Flow:
    """coefficient*direction. The direction is a vector field, `grad(potential)`, or the unit vector `grad(x)`."""

    coefficient: sp.Expr
    direction: sp.Expr

    @property
    def axis(self) -> int | None:
        """The axis along which a unit vector points."""
        inner = self.direction.args[0] if isinstance(self.direction, grad) else None
        return AXES.index(inner) if inner in AXES else None

    @property
    def potential(self) -> sp.Expr | None:
        return self.direction.args[0] if isinstance(self.direction, grad) and self.axis is None else None


@dataclass(frozen=True)
class Divergence:
    """factor*div(sum of flows). The factor is 1 unless it varies in space."""

    factor: sp.Expr
    flows: tuple[Flow, ...]


@dataclass(frozen=True)
class Terms:
    """A scalar's rate is reaction + divergences; a vector's is forces + viscosity*laplacian(itself).

    For a vector, `reaction` repeats the forces that act on a uniform state, taken along x.
    """

    reaction: sp.Expr
    divergences: tuple[Divergence, ...] = ()
    forces: tuple[Flow, ...] = ()
    viscosity: sp.Expr = sp.S.Zero


def split(equations: Mapping[sp.Symbol, sp.Expr], maps: Iterable[sp.Symbol] = ()) -> dict[sp.Symbol, Terms]:
    """The terms of each equation. `maps` are the parameters that vary in space."""
    varying = frozenset([*equations, *AXES, *maps])
    result = {}
    for field, rate in equations.items():
        try:
            result[field] = _vector(field, rate, varying) if isinstance(field, VectorField) else _scalar(rate, varying)
        except SpecError as error:
            raise SpecError(f"In the equation for {field}: {error}", field.name) from None
    return result


def _scalar(rate: sp.Expr, varying: frozenset[sp.Symbol]) -> Terms:
    parts = _linear_parts(rate)
    reaction = parts.pop(sp.S.One, sp.S.Zero)
    groups: dict[sp.Expr, list[Flow]] = {}
    for operator, coefficient in parts.items():
        if isinstance(operator, div):
            flux = operator.args[0]
        elif isinstance(operator, laplacian):
            flux = grad(operator.args[0])
        else:
            raise SpecError(f"the vector {operator} is added to a scalar. Transport is written div(...*{operator}).")
        uniform, factor = _uniform_factor(coefficient, varying)
        groups.setdefault(factor, []).extend(_flows(uniform * flux, varying))
    merged = {factor: _merge(flows) for factor, flows in groups.items()}
    return Terms(reaction, tuple(Divergence(factor, flows) for factor, flows in merged.items() if flows))


def _vector(field: sp.Symbol, rate: sp.Expr, varying: frozenset[sp.Symbol]) -> Terms:
    viscosity, rest = sp.S.Zero, sp.S.Zero
    for operator, coefficient in _linear_parts(rate).items():
        if not isinstance(operator, (div, laplacian)):
            rest += coefficient * operator
            continue
        uniform, inner = _uniform_factor(operator.args[0], varying)
        if inner != (field if isinstance(operator, laplacian) else grad(field)):
            raise SpecError(
                f"{operator} cannot stand in a vector's equation. Its terms are multiples of vector fields, "
                f"of grad(scalar) and of laplacian({field})."
            )
        viscosity += coefficient * uniform
    forces = _merge(_flows(rest, varying))
    local = (
        f.coefficient * (1 if f.axis == 0 else f.direction) for f in forces if f.axis == 0 or f.direction.is_Symbol
    )
    return Terms(sp.Add(*local), forces=forces, viscosity=viscosity)


def _flows(flux: sp.Expr, varying: frozenset[sp.Symbol]) -> list[Flow]:
    flows = []
    for direction, coefficient in _linear_parts(flux).items():
        if direction == 1:
            raise SpecError(f"the scalar {coefficient} is added to a vector. Multiply it by a direction, as grad(x).")
        if isinstance(direction, VectorField):
            flows.append(Flow(coefficient, direction))
        elif not isinstance(direction, grad) or direction.args[0].has(Operator):
            raise SpecError(
                f"{direction} nests one operator in another. kinegen solves equations of second order in space: "
                "give the inner quantity a field and an equation of its own."
            )
        elif direction.has(VectorField):
            raise SpecError(f"{direction} is not a vector, as its argument is one. Use div(...) of a vector field.")
        else:
            flows += [Flow(coefficient * c, grad(p)) for c, p in _potentials(direction.args[0], varying)]
    return flows


def _potentials(potential: sp.Expr, varying: frozenset[sp.Symbol]) -> list[tuple[sp.Expr, sp.Expr]]:
    """The potential as a sum of uniform multiples of varying parts. What is uniform has no gradient."""
    uniform, inner = _uniform_factor(potential, varying)
    if inner.is_Add:
        return [(uniform * c, p) for term in inner.args for c, p in _potentials(term, varying)]
    return [] if inner == 1 else [(uniform, inner)]


def _uniform_factor(product: sp.Expr, varying: frozenset[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    uniform, rest = sp.sift(sp.Mul.make_args(product), lambda f: not symbols_in(f) & varying, binary=True)
    return sp.Mul(*uniform), sp.Mul(*rest)


def _merge(flows: Iterable[Flow]) -> tuple[Flow, ...]:
    totals: dict[sp.Expr, sp.Expr] = {}
    for flow in flows:
        totals[flow.direction] = totals.get(flow.direction, sp.S.Zero) + flow.coefficient
    return tuple(Flow(totals[d], d) for d in sorted(totals, key=sp.default_sort_key) if totals[d] != 0)


def _linear_parts(expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """The coefficient of each outermost operator or vector field; under the key 1, all the rest."""
    if isinstance(expression, (Operator, VectorField)):
        return {expression: sp.S.One}
    if not expression.has(Operator, VectorField):
        return {} if expression == 0 else {sp.S.One: expression}
    if expression.is_Add:
        return _gather(expression.args, lambda coefficients: sp.Add(*coefficients))
    if isinstance(expression, sp.Piecewise) and not any(c.has(Operator, VectorField) for _, c in expression.args):
        values, conditions = zip(*expression.args, strict=True)
        return _gather(values, lambda coefficients: branches(*zip(coefficients, conditions, strict=True)))
    if expression.is_Mul:
        spatial, plain = sp.sift(expression.args, lambda f: f.has(Operator, VectorField), binary=True)
        if len(spatial) == 1:
            return {key: sp.Mul(*plain, coefficient) for key, coefficient in _linear_parts(spatial[0]).items()}
    raise SpecError(
        f"{expression} is not linear in its operators and vectors. They may be added, and multiplied by any "
        "scalar expression, but not by each other, and they cannot stand inside a function or a power."
    )


def _gather(summands: Iterable[sp.Expr], join: Callable[[list[sp.Expr]], sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    parts = [_linear_parts(summand) for summand in summands]
    keys = dict.fromkeys(key for part in parts for key in part)
    return {key: join([part.get(key, sp.S.Zero) for part in parts]) for key in keys}
