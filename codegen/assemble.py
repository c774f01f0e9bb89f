"""Finite volumes in flux form: from a model's terms to its scheme."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from .discretise.flux import Transport, across, flux_parts, mean, transport
from .discretise.intrinsics import difference
from .discretise.localise import Quantities, uniform_factor
from .discretise.scheme import HABITAT, OPEN, SPACING, WALL_POSITION, Local, Scheme, Setting, along, gate, shifted
from .discretise.steep import with_chords
from .discretise.walls import Wall
from .language.boundary import Condition
from .language.names import identifier
from .language.operators import AXES, VectorField, grad
from .model import Model
from .terms.linearise import diffusivity
from .terms.split import Divergence, Flow, Terms, split


def discretise(model: Model, setting: Setting, reactions: bool = True) -> Scheme:
    """The rates of the state. With `reactions` false, those of transport alone."""
    return _Discretisation(model, setting, reactions).scheme()


def terms_in(model: Model, setting: Setting) -> dict[sp.Symbol, Terms]:
    """The model's terms, once it is known which parameters vary."""
    if not setting.maps and not setting.schedules:
        return model.parsed.terms
    return split({f: rate.xreplace(dict(setting.schedules)) for f, rate in model.equations.items()}, setting.maps)


@dataclass(frozen=True)
class _InnerFace:
    """The upper face of a cell along one axis."""

    axis: int
    quantities: Quantities

    def sides(self, expression: sp.Expr, wish: str) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        uniform, varying = uniform_factor(self.quantities.stored(expression, wish))
        return uniform, varying, shifted(varying, along(self.axis))

    def reach(self, flow: Flow) -> sp.Expr:
        width = self.quantities.localise(SPACING[self.axis])
        if flow.axis is None:
            return width * self.quantities.components[flow.direction][self.axis]
        return width if flow.axis == self.axis else sp.S.Zero


class _Discretisation:
    def __init__(self, model: Model, setting: Setting, reactions: bool) -> None:
        self.model, self.setting, self.reactions = model, setting, reactions
        self.quantities = Quantities(model, setting)
        self.localise = self.quantities.localise
        self.axes = range(setting.ndim)
        self.terms = {field: self._localised(field, terms) for field, terms in terms_in(model, setting).items()}
        flows = [flow for terms in self.terms.values() for d in terms.divergences for flow in d.flows]
        # A mirrored ghost cell stops whatever follows a gradient, but nothing else.
        ungraded = bool(model.parsed.vectors) or any(flow.potential is None for flow in flows)
        self.gated = setting.ndim > 0 and (setting.masked or ungraded)
        self.transports = {field: self._transports(field) for field in model.fields}
        self.faces: dict[Local, sp.Expr] = {}
        self.labels: dict[sp.Basic, str] = {}

    def scheme(self) -> Scheme:
        quantities = self.quantities
        moved = {field: self._movement(field) for field in self.model.fields}
        coefficients = list(quantities.cells)
        results = {
            u: gate(rate + self._reaction(field, coefficients), self._support(field, axis))
            for field, rates in moved.items()
            for axis, (u, rate) in enumerate(zip(quantities.components[field], rates, strict=True))
        }
        for u, rate in results.items():
            self.labels.setdefault(rate, f"rate_{u}")
        walls = {side: self._wall(side) for side in sorted({side for _, side, _ in self.setting.walls})}
        return Scheme(
            title=f"{identifier(self.model.name)}, {f'{self.setting.ndim}D' if self.axes else 'ODE'}",
            ndim=self.setting.ndim,
            gated=self.gated,
            parameters={uniform: symbol for symbol, uniform in quantities.parameters.items()},
            maps={local: source for source, local in quantities.maps.items()},
            state=tuple(results),
            cells={local: expression for expression, local in quantities.cells.items()},
            faces=self.faces,
            results=results,
            walls=walls,
            notes=self._notes(),
            labels=self.labels,
        )

    def _localised(self, field: sp.Symbol, terms: Terms) -> Terms:
        def flows(given: tuple[Flow, ...]) -> tuple[Flow, ...]:
            directions = (f.direction if f.potential is None else grad(self.localise(f.potential)) for f in given)
            return tuple(Flow(self.localise(f.coefficient), d) for f, d in zip(given, directions, strict=True))

        reacts = self.reactions and not (self.axes and isinstance(field, VectorField))
        reaction = (
            self.localise(with_chords(terms.reaction, self.model.parsed.densities if self.axes else ()))
            if reacts
            else sp.S.Zero
        )
        if not self.axes:
            return Terms(reaction)
        divergences = tuple(Divergence(self.localise(d.factor), flows(d.flows)) for d in terms.divergences)
        return Terms(reaction, divergences, flows(terms.forces), self.localise(terms.viscosity))

    def _transports(self, field: sp.Symbol) -> list[Transport]:
        u, terms = self.quantities.components[field][0], self.terms[field]
        return [transport(u, d, diffusivity(u, terms), field in self.model.parsed.densities) for d in terms.divergences]

    def _reaction(self, field: sp.Symbol, coefficients: list[sp.Expr]) -> sp.Expr:
        """A reaction is stored beside the coefficients if it shares a costly function with them."""
        reaction, name = self.terms[field].reaction, self.quantities.components[field][0].name
        for factor in sp.Mul.make_args(reaction):
            if factor.is_Add and reaction / factor == self.quantities.components[field][0]:
                self.labels[factor] = f"growth_{name}"
        costly = reaction.atoms(sp.Function) | {power for power in reaction.atoms(sp.Pow) if not power.exp.is_Integer}
        if any(value.has(*costly) for value in coefficients):
            return self.quantities.stored(reaction, f"reaction_{name}")
        self.labels.setdefault(reaction, f"reaction_{name}")
        return reaction

    def _support(self, field: sp.Symbol, axis: int) -> Local | None:
        """The map that says where a component lives, unless it lives everywhere."""
        if self.axes and isinstance(field, VectorField):
            return self._opening(axis)
        return self.localise(HABITAT) if self.setting.masked else None

    def _opening(self, axis: int) -> Local | None:
        return self.localise(OPEN[axis]) if self.gated else None

    def _movement(self, field: sp.Symbol) -> list[sp.Expr]:
        if self.axes and isinstance(field, VectorField):
            return [self._vector_rate(field, axis) for axis in self.axes]
        return [sp.Add(*(m.factor * self._net_flux(m, axis) for m in self.transports[field] for axis in self.axes))]

    def _net_flux(self, moving: Transport, axis: int) -> sp.Expr:
        parts = flux_parts(moving, _InnerFace(axis, self.quantities))
        if moving.drifts:  # Too costly to compute from both sides.
            stored = self.quantities.new(f"flux_{moving.u}_{AXES[axis]}")
            self.faces[stored] = gate(-sp.Add(*parts), self._opening(axis))
            shapes = [(sp.S.NegativeOne, stored)]
        else:
            shapes = [(uniform, gate(shape, self._opening(axis))) for uniform, shape in map(uniform_factor, parts)]
        net = sp.S.Zero
        for uniform, upper in shapes:
            lower = shifted(upper, along(axis, -1))
            if upper.is_Mul or self.gated:
                self.labels |= {upper: f"upper_{moving.u}_{AXES[axis]}", lower: f"lower_{moving.u}_{AXES[axis]}"}
            self.labels[upper - lower] = f"{'outflow' if moving.drifts else 'inflow'}_{moving.u}_{AXES[axis]}"
            net += uniform / self.localise(SPACING[axis]) ** 2 * (upper - lower)
        return net

    def _vector_rate(self, field: sp.Symbol, axis: int) -> sp.Expr:
        """Along its own axis a component meets a closed face as a zero; across it, it slips."""
        z, terms = self.quantities.components[field][axis], self.terms[field]
        face, opening = _InnerFace(axis, self.quantities), self.localise(OPEN[axis])
        forces = sp.Add(*(across(force, face, z.name) for force in terms.forces)) / self.localise(SPACING[axis])
        curvature = sp.S.Zero
        for other in self.axes:
            sides = along(other, -1), along(other)
            steps = [gate(difference(z.moved(by), z), opening.moved(by), -z * int(other == axis)) for by in sides]
            curvature += sp.Add(*steps) / self.localise(SPACING[other]) ** 2
        return forces + mean(terms.viscosity, face, f"viscosity_{z}", curvature)

    def _wall(self, side: int) -> dict[Local, sp.Expr]:
        components, normal = self.quantities.components, side // 2
        given = {field: self._on_side(condition, side) for field, s, condition in self.setting.walls if s == side}
        wall = Wall(
            side,
            width=self.localise(SPACING[normal]),
            opening=self._opening(normal) if self.setting.masked else None,
            conditions={components[field][0]: condition for field, condition in given.items()},
            fields=[parts[0] for parts in components.values()],
            densities=[components[field][0] for field in self.model.parsed.densities],
        )
        gains = {}
        for field in given:
            for axis, u in enumerate(components[field]):
                if not isinstance(field, VectorField):
                    gains[u] = gate(wall.gain(u, self.transports[field]), self._support(field, axis))
                elif axis != normal:  # No slip: the component along the wall is held at zero, half a cell away.
                    viscosity = self.terms[field].viscosity
                    drag = (viscosity + shifted(viscosity, along(axis))) * u / wall.width**2
                    gains[u] = gate(-drag, self._support(field, axis))
        return gains

    def _on_side(self, condition: Condition, side: int) -> Condition:
        values = (value.xreplace(dict(self.setting.schedules)) for value in vars(condition).values())
        return type(condition)(*(self.localise(v.xreplace({AXES[side // 2]: WALL_POSITION[side]})) for v in values))

    def _notes(self) -> tuple[str, ...]:
        """The equations, spelt in identifiers."""
        symbols = {s for rate in self.model.equations.values() for s in rate.free_symbols} | set(self.model.fields)
        spelt = {s: sp.Symbol(identifier(s.name)) for s in symbols if identifier(s.name) != s.name}
        rates = self.model.equations if self.axes else self.model.parsed.reactions
        return tuple(
            f"d{spelt.get(f, f)}/dt = {sp.sstr(rate.xreplace(spelt), order='none')}" for f, rate in rates.items()
        )
