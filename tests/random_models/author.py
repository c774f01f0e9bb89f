"""The choices that go into writing one model down."""

import random
from dataclasses import dataclass

import sympy as sp

TIME = sp.Symbol("time")
ON = sp.Symbol("on")  # In the plain spelling, the model's switch: 1, 0, or between them while the state slides.

# Units: of time, of length, and of up to three kinds of density.
T, L, U, V, W = UNITS = sp.symbols("T L U V W", positive=True)


@dataclass(frozen=True)
class Quantity:
    """A value that is drawn between `low` and `high` times its unit, evenly in the logarithm."""

    low: float
    high: float
    unit: sp.Expr


class Author:
    """Writes the model of a seed. The plain spelling is the one that floating point evaluates well."""

    def __init__(self, seed, plain):
        self.plain = plain
        self._structure = random.Random(f"structure {seed}")
        self._spelling = random.Random(f"spelling {seed}")
        self.starts = {}
        self.parameters = {}
        self.variable = []  # The parameters that a modeller might vary.
        self.ingredients = []
        self.conserved = []  # The fields whose sum is constant. They come first.
        self.continuum = False  # The equilibria are not isolated.
        self.exhaustible = False  # A density can reach zero in a finite time.
        self.gap = None  # The switch is on while this is positive.
        self.window = None  # Or else for this share of each period, as (share, period).

    def choose(self, *options):
        return self._structure.choice(options)

    def sometimes(self, chance):
        return self._structure.random() < chance

    def use(self, ingredients, *arguments):
        """One of these functions, applied to the author and the arguments."""
        ingredient = self.choose(*ingredients)
        self.ingredients.append(ingredient.__name__)
        return ingredient(self, *arguments)

    def spell(self, plain, *others):
        """One of several equal expressions."""
        return plain if self.plain else self._spelling.choice([plain, *others])

    def field(self, name, unit, low=0.1, high=1.5):
        symbol = sp.Symbol(name, nonnegative=True)
        self.starts[symbol] = Quantity(low, high, unit)
        return symbol

    def unit(self, field):
        return self.starts[field].unit

    def parameter(self, name, low, high, unit=1, variable=True):
        taken = {symbol.name for symbol in (*self.parameters, *self.starts)}
        symbol = sp.Symbol(next(n for n in (name, *(f"{name}{i}" for i in range(2, 20))) if n not in taken))
        self.parameters[symbol] = Quantity(low, high, sp.sympify(unit))
        if variable:
            self.variable.append(symbol)
        return symbol

    @property
    def has_switch(self):
        return self.gap is not None or self.window is not None

    def above(self, field, level):
        """1 while the field is above the level, and else 0."""
        self.gap = field - level
        if self.plain:
            return ON
        return self.spell(
            sp.Heaviside(field - level),
            sp.Heaviside(field / level - 1),
            1 - sp.Heaviside(level - field),
            sp.Piecewise((1, field > level), (0, True)),
            sp.Piecewise((0, field <= level), (1, True)),
            (1 + sp.sign(field - level)) / 2,
        )

    def during(self, share, period):
        """1 for the first share of each period, and else 0."""
        self.window = share, period
        if self.plain:
            return ON
        return self.spell(
            sp.Piecewise((1, sp.Mod(TIME, period) < share * period), (0, True)),
            sp.Heaviside(share - sp.Mod(TIME / period, 1)),
            sp.Heaviside(share - TIME / period + sp.floor(TIME / period)),
            sp.Heaviside(sp.cos(2 * sp.pi * TIME / period - sp.pi * share) - sp.cos(sp.pi * share)),
        )

    def arranged(self, rates):
        """The rates as they are, multiplied out, or over a common denominator."""
        arrange = self.spell(None, None, None, sp.expand_mul, sp.together)
        return {field: arrange(rate) if arrange else rate for field, rate in rates.items()}
