"""A model as the rest of kinegen reads it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from .language.declarations import Declarations
from .language.operators import Operator
from .stable.rewrite import stable_rates
from .stable.singularities import without_singularities
from .terms.linearise import uniform_rate
from .terms.split import split
from .terms.term import Terms


@dataclass(eq=False)
class ParsedModel(Declarations):
    """The declarations, with each field's equation and the terms that it was split into."""

    equations: dict[sp.Symbol, sp.Expr]
    terms: Terms
    source: str | None = None  # The spec's text, if the model was loaded from a file.
    folder: str | None = None  # Where that spec's own data files are looked for.
    is_reviewed: bool = False  # Whether there is no more need to look for signs of terms that sympy evaluated away.

    @cached_property
    def stable_terms(self) -> Terms:
        """The terms in forms that floating point evaluates well. `terms` are as the user wrote them."""
        stable = stable_rates(self.equations)
        return self.terms if stable == self.equations else split(stable)

    @cached_property
    def reactions(self) -> dict[sp.Symbol, sp.Expr]:
        """Each field's rate in a uniform state, in its stable form."""
        return {field: uniform_rate(terms) for field, terms in self.stable_terms.items()}

    @cached_property
    def written_reactions(self) -> dict[sp.Symbol, sp.Expr]:
        """The same as the user wrote it, for messages."""
        return {field: uniform_rate(terms) for field, terms in self.terms.items()}

    @cached_property
    def exact_reactions(self) -> dict[sp.Symbol, sp.Expr]:
        """The same for exact arithmetic, in which nothing is lost by cancelling: as written, but for 0/0."""
        fields = frozenset(self.fields)
        return {field: without_singularities(rate, fields) for field, rate in self.written_reactions.items()}

    @cached_property
    def is_spatial(self) -> bool:
        """Whether some equation has a spatial operator."""
        return any(rate.has(Operator) for rate in self.equations.values())

    @cached_property
    def is_isotropic(self) -> bool:
        """Whether no term singles out an axis, as a wind does."""
        return not any(term.axes for terms in self.terms.values() for term in terms)
