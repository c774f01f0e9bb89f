"""The reaction: the part of a rate that depends on the fields at one point."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from kinegen.codegen.discretise.absence import finite_when_absent
from kinegen.codegen.discretise.localise import Quantities
from kinegen.codegen.discretise.scheme import Local
from kinegen.codegen.discretise.steep import with_chords
from kinegen.codegen.discretise.volumes import Volumes
from kinegen.codegen.discretise.walls import Wall

from .term import DiscreteTerm, Jet, Term, Waves, Wavevector


@dataclass(frozen=True)
class ReactionTerm(Term):
    """An expression with no spatial operator."""

    rate: sp.Expr

    is_pointwise = True
    is_second_order = True

    @property
    def expressions(self) -> list[sp.Expr]:
        return [self.rate]

    def uniform_rate(self, axis: int = 0) -> sp.Expr:
        return self.rate

    def spatial_symbol(self, u: sp.Symbol, wavevector: Wavevector) -> sp.Expr:
        return sp.S.Zero

    def response(self, waves: Waves) -> Jet:
        return waves.scalar(self.rate)

    def discretise(self, volumes: Volumes) -> DiscreteTerm:
        # Only on a grid does an empty region have an edge to step along.
        rate = with_chords(finite_when_absent(self.rate, volumes.densities), volumes.densities if volumes.axes else ())
        return _DiscreteReaction(volumes, volumes.localise(self.field), volumes.localise(rate))

    def collocate(self, quantities: Quantities) -> list[sp.Expr]:
        densities = [field for field in quantities.components if field.is_nonnegative]
        return [quantities.localise(finite_when_absent(self.rate, densities))]


@dataclass(frozen=True)
class _DiscreteReaction:
    """The reaction at the centre of each cell."""

    volumes: Volumes
    u: Local
    rate: sp.Expr

    def rates(self) -> list[sp.Expr]:
        labels = self.volumes.labels
        for factor in sp.Mul.make_args(self.rate):
            if factor.is_Add and self.rate / factor == self.u:
                labels[factor] = f"growth_{self.u}"
        if self._shares_costly_work():
            return [self.volumes.quantities.stored(self.rate, f"reaction_{self.u}")]
        labels.setdefault(self.rate, f"reaction_{self.u}")
        return [self.rate]

    def wall_gains(self, wall: Wall) -> dict[Local, sp.Expr]:
        return {}

    def _shares_costly_work(self) -> bool:
        """Whether a coefficient of transport holds one of its functions. Computed in one loop, they call it once."""
        roots = {power for power in self.rate.atoms(sp.Pow) if not power.exp.is_Integer}
        costly = self.rate.atoms(sp.Function) | roots
        return any(coefficient.has(*costly) for coefficient in self.volumes.coefficients)
