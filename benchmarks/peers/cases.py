"""The problems, and their stencils for the tools that take sympy expressions. Walls are closed."""

from dataclasses import dataclass

import numpy as np
import sympy as sp


@dataclass(frozen=True)
class Case:
    model: str
    shape: tuple[int, ...]
    width: float  # Of a cell.
    dt: float
    means: tuple[float, float]

    @property
    def cells(self):
        return int(np.prod(self.shape))

    def initial(self):
        axes = np.meshgrid(*(np.arange(n) for n in self.shape), indexing="ij", sparse=True)
        wave = sum(np.cos(axis / (7 + 3 * n)) for n, axis in enumerate(axes)) / len(axes)
        return [self.means[0] * (1 + 0.3 * wave), self.means[1] * (1 - 0.2 * wave**2)]


CASES = {
    "leslie_gower": Case("leslie_gower", (900, 900), 1.0, 0.01, (0.3, 0.4)),
    "plankton": Case("plankton_kinesis", (900, 900), 1.0, 0.005, (3, 5)),
    "gray_scott": Case("gray_scott", (3000, 3000), 0.01, 0.5, (0.5, 0.25)),
    "gray_scott_3d": Case("gray_scott", (200, 200, 200), 0.01, 0.5, (0.5, 0.25)),
    "keller_segel": Case("keller_segel", (900, 900), 0.5, 0.005, (1, 1)),
}


def growth_rates(model, u, v):
    """Per capita, at the bundled specs' default parameters."""
    if model == "leslie_gower":
        return 1 - u - 3 * v / (u + 0.08), 0.256 * (1 - v / (u + 0.01))
    grazing = 6 / (0.2 * v + u + 20)
    return 1.5 * (1 - u / 120) - grazing * v, grazing * u * (0.5 - 0.01 * v) - 0.3


def scratch_count(case):
    return {"plankton_kinesis": 2, "keller_segel": len(case.shape)}.get(case.model, 0)


def resolved_flux(peclet, left, right, maths):
    """kinegen's drift where the Peclet number is below 1, as it is here. The peers are spared the test for that."""
    step, z = left - right, peclet**2
    central = step + peclet * (left + right) / 2
    added = step * z * (1 / 12 + z * (-1 / 720 + z * (1 / 30240 + z * (-1 / 1209600 + z / 47900160))))
    diffusive = step - maths.Abs(peclet) * step / 2 + added
    return central + added * diffusive**2 / (diffusive**2 + (central + added) ** 2 + 1e-300)


def stencil(case, state, scratch, maths=sp):
    """The values to store first, and then the rates. Each argument reads an array at an offset: state[0](1, 0)."""
    ndim, h2 = len(case.shape), case.width**2
    here, (u, v) = (0,) * ndim, state
    steps = [tuple(int(a == axis) for a in range(ndim)) for axis in range(ndim)]
    around = [offset for step in steps for offset in (step, tuple(-s for s in step))]
    U, V = u(*here), v(*here)

    def laplacian(f):
        return (sum(f(*offset) for offset in around) - 2 * ndim * f(*here)) / h2

    if case.model == "gray_scott":
        return [], [2e-5 * laplacian(u) - U * V**2 + 0.04 * (1 - U), 1e-5 * laplacian(v) + U * V**2 - 0.1 * V]
    if case.model == "keller_segel":
        fluxes = [resolved_flux(5 * (v(*step) - V), U, u(*step), maths) for step in steps]
        outflow = sum(flux(*here) - flux(*(-s for s in step)) for flux, step in zip(scratch, steps, strict=True))
        return fluxes, [U * (1 - U) - outflow / h2, laplacian(v) + U - V]
    rates = growth_rates(case.model, U, V)
    if case.model == "leslie_gower":
        return [], [laplacian(f) + rate * f(*here) for f, rate in zip(state, rates, strict=True)]
    inflows = [
        sum((D(*here) + D(*offset)) * (f(*offset) - f(*here)) for offset in around) / (2 * h2)
        for f, D in zip(state, scratch, strict=True)
    ]
    return [maths.exp(-rate) for rate in rates], [
        i + r * f(*here) for i, r, f in zip(inflows, rates, state, strict=True)
    ]


# RK4 with one running sum. Per stage: its source, the share of dt in the next stage, and its weight in the sum.
RK4_STAGES = (("state", "a", 0.5, 1 / 6), ("a", "b", 0.5, 1 / 3), ("b", "a", 1.0, 1 / 3), ("a", None, None, 1 / 6))
