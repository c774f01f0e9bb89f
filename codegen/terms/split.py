"""Find the terms in each equation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import sympy as sp

from kinegen.codegen.errors import SpecError
from kinegen.codegen.language.calculus import branches, symbols_in
from kinegen.codegen.language.flow import Flow
from kinegen.codegen.language.operators import AXES, Operator, VectorField, div, grad, laplacian

from .flux import Divergence, FluxTerm
from .reaction import ReactionTerm
from .term import Term, Terms
from .vector import VectorTerm


def split(equations: Mapping[sp.Symbol, sp.Expr], maps: Iterable[sp.Symbol] = ()) -> Terms:
    """The terms of each equation. `maps` are the parameters that vary in space, and so cannot pass a derivative."""
    varying = frozenset([*equations, *AXES, *maps])
    terms = {}
    for field, rate in equations.items():
        terms_of = _vector_terms if isinstance(field, VectorField) else _scalar_terms
        try:
            terms[field] = terms_of(field, rate, varying)
        except SpecError as error:
            raise SpecError(f"In the equation for {field}: {error}", field.name, in_equation=True) from None
    return terms


def _scalar_terms(field: sp.Symbol, rate: sp.Expr, varying: frozenset[sp.Symbol]) -> tuple[Term, ...]:
    parts = _linear_parts(rate)
    reaction = parts.pop(sp.S.One, sp.S.Zero)
    flows_by_factor: dict[sp.Expr, list[Flow]] = {}
    for operator, coefficient in parts.items():
        if isinstance(operator, div):
            flux = operator.args[0]
        elif isinstance(operator, laplacian):
            flux = grad(operator.args[0])
        else:
            raise SpecError(f"the vector {operator} is added to a scalar. {_as_transport(operator, coefficient)}")
        uniform, factor = _uniform_factor(coefficient, varying)
        flows_by_factor.setdefault(factor, []).extend(_flows(uniform * flux, varying))
    divergences = [Divergence(factor, _merged(flows)) for factor, flows in flows_by_factor.items()]
    return ReactionTerm(field, reaction), FluxTerm(field, tuple(d for d in divergences if d.flows))


def _as_transport(vector: sp.Expr, coefficient: sp.Expr) -> str:
    """A sentence on what a bare vector in a scalar's equation may have been meant for."""
    if not isinstance(vector, grad) or vector.args[0] in AXES:
        return f"Transport is written div(...*{vector})."
    along_x = coefficient * div(vector.args[0] * grad(AXES[0]))
    return f"For the derivative along x, write {along_x}; for diffusion, {div(coefficient * vector)}."


def _vector_terms(field: sp.Symbol, rate: sp.Expr, varying: frozenset[sp.Symbol]) -> tuple[Term, ...]:
    viscosity = force = sp.S.Zero
    for operator, coefficient in _linear_parts(rate).items():
        if not isinstance(operator, (div, laplacian)):
            force += coefficient * operator
            continue
        uniform, inner = _uniform_factor(operator.args[0], varying)
        if inner != (field if isinstance(operator, laplacian) else grad(field)):
            raise SpecError(
                f"{operator} cannot stand in a vector's equation. Its terms are multiples of vector fields, "
                f"of grad(scalar) and of laplacian({field})."
            )
        viscosity += coefficient * uniform
    return (VectorTerm(field, _merged(_flows(force, varying)), viscosity),)


def _flows(flux: sp.Expr, varying: frozenset[sp.Symbol]) -> list[Flow]:
    """A vector expression as a sum of flows."""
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
    """The factors that are the same everywhere, and the rest."""
    uniform, rest = sp.sift(sp.Mul.make_args(product), lambda f: not symbols_in(f) & varying, binary=True)
    return sp.Mul(*uniform), sp.Mul(*rest)


def _merged(flows: Iterable[Flow]) -> tuple[Flow, ...]:
    """One flow for each direction, in an order that does not depend on how they were written."""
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
    """The linear parts of a sum or a Piecewise: `join` makes one coefficient from those of all the summands."""
    parts = [_linear_parts(summand) for summand in summands]
    keys = dict.fromkeys(key for part in parts for key in part)
    return {key: join([part.get(key, sp.S.Zero) for part in parts]) for key in keys}
