"""The model of a seed, with its values, its units and the questions to ask of it."""

import math
import random
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from .author import TIME, UNITS, Author, L, T
from .families import FAMILIES

SEEDS_PER_STRUCTURE = 4  # Successive seeds share their equations, and so their compiled kernels.
_RANGES = [(0, 3), (0.2, 5), (0.2, 5), (4, 0.25), (0.02, 20)]  # As multiples of the varied parameter's own value.


@dataclass(frozen=True, eq=False)
class Structure:
    """Equations in two spellings: `written` for kinegen, and `plain` for the reference."""

    author: Author
    plain: dict
    written: dict
    varied: sp.Symbol
    diffusivities: dict


@dataclass(frozen=True, eq=False)
class Case:
    """`sizes` are the units of the fields, and `time` that of time. `literal` puts numbers in place of parameters."""

    seed: int
    structure: Structure
    values: dict
    start: np.ndarray
    sizes: np.ndarray
    time: float
    until: float
    span: tuple
    literal: bool
    cycles: bool
    whim: float  # From 0 to 1. It chooses the state whose threshold is asked for.

    @property
    def fields(self):
        return list(self.structure.plain)

    @property
    def value(self):
        """That of the varied parameter."""
        return self.values[self.structure.varied]

    @property
    def is_forced(self):
        return any(rate.has(TIME) for rate in self.structure.written.values())

    def __str__(self):
        return "\n".join(
            [
                f"Seed {self.seed}: {', '.join(self.structure.author.ingredients)}",
                *(f"  {field}' = {rate}" for field, rate in self.structure.written.items()),
                f"  with {self.values}{', written as numbers' if self.literal else ''}",
                f"  from {self.start.tolist()} until {self.until}; {self.structure.varied} in {self.span}",
            ]
        )


@lru_cache(maxsize=4)
def _structure(number):
    author, speller = Author(number, plain=True), Author(number, plain=False)
    plain, written = author.use(FAMILIES), speller.arranged(speller.use(FAMILIES))
    used = set().union(*(rate.free_symbols for rate in written.values()))
    author.parameters = {symbol: quantity for symbol, quantity in author.parameters.items() if symbol in used}
    varied = author.choose(*(symbol for symbol in author.variable if symbol in used))
    diffusivities = {}
    if len(plain) == 2 and not author.conserved and author.sometimes(0.3):
        slow, fast = plain
        diffusivities[slow] = author.parameter("D", 0.01, 0.1, L**2 / T)
        diffusivities[fast] = author.parameter("D", 0.3, 10, L**2 / T)
    return Structure(author, plain, written, varied, diffusivities)


def _units(draws):
    """Each unit's size: 1 throughout, as in a scaled model, or anything from nanomoles to cells in a litre."""
    if draws.random() < 0.25:
        return dict.fromkeys(UNITS, 1.0)
    return {unit: 10.0 ** (draws.randint(-4, 6) if unit in (T, L) else draws.randint(-9, 9)) for unit in UNITS}


def case_of(seed):
    structure = _structure(seed // SEEDS_PER_STRUCTURE)
    author, draws = structure.author, random.Random(f"values {seed}")
    units = _units(draws)

    def drawn(quantity):
        number = quantity.high and math.exp(draws.uniform(math.log(quantity.low), math.log(quantity.high)))
        return float(f"{number * float(quantity.unit.xreplace(units)):.3g}")

    values = {symbol: drawn(quantity) for symbol, quantity in author.parameters.items()}
    case = Case(
        seed,
        structure,
        values,
        start=np.array([drawn(author.starts[field]) for field in structure.plain]),
        sizes=np.array([units[author.unit(field)] for field in structure.plain]),
        time=units[T],
        until=draws.choice([20, 60, 150]) * units[T],
        span=tuple(float(f"{factor * values[structure.varied]:.3g}") for factor in draws.choice(_RANGES)),
        literal=draws.random() < 0.04,
        cycles=draws.random() < 0.1,
        whim=draws.random(),
    )
    # Enrichment makes cycles large, and their troughs deep.
    capacity = sp.Symbol("K")
    if capacity in values and capacity != structure.varied and draws.random() < 0.3:
        values[capacity] *= 5
    return case
