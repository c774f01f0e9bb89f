"""The coefficients of the time-stepping methods."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CONSISTENCY = 1e-12  # Published coefficients have 16 digits, and inverting their matrix loses a few.


@dataclass(frozen=True)
class Explicit:
    """A Butcher tableau, as rows of fractions. The last two rows are the solution's weights and the error's.

    The error may use the rate at the solution too. `reach` is the stability limit on the negative real axis.
    """

    butcher: tuple[str, ...]
    error_order: int
    reach: float

    @cached_property
    def matrix(self) -> list[list[float]]:
        """The same rows, as floats."""
        return [[float(Fraction(entry)) for entry in row.split()] for row in self.butcher]

    @cached_property
    def chained_sums(self) -> list[float] | None:
        """The solution's weights, if each stage uses only the rate of the stage before."""
        chained = not any(any(shares) for _, shares, _ in self.rows[:-2])
        return [float(Fraction(entry)) for entry in self.butcher[-2].split()] if chained else None

    @cached_property
    def rows(self) -> list[tuple[float, list[float], float]]:
        """Each stage as (node, shares, weight): shares of the earlier stages, and the weight of the latest rate.

        In this form no rate has to be kept, so a kernel can write the next stage directly. It is like the form of
        Shu and Osher, J. Comput. Phys. 77 (1988) 439-471.
        """
        table = [[Fraction(entry) for entry in row.split()] for row in self.butcher]
        assert sum(table[-2]) == 1 and sum(table[-1]) == 0, "the weights are not consistent"
        rows = []
        for i, row in enumerate(table):
            # Stage j, less the state, is row j of the table. Back-substitution writes this row in those.
            rest = row[:i]
            shares = [Fraction(0)] * i
            for j in reversed(range(i)):
                shares[j] = rest[j] / table[j][j]
                rest = [entry - shares[j] * earlier for entry, earlier in zip(rest[:j], table[j], strict=False)]
            node = float(sum(table[i - 1])) if i else 0.0
            rows.append((node, [float(share) for share in shares], float(row[i])))
        return rows

    @cached_property
    def exponential(self) -> Exponential:
        """The same method for a spectral operator's stepper, which then sets no diffusion apart."""
        zeros = ["0 " * len(row.split()) for row in self.butcher]
        return Exponential(tuple(zip(self.butcher, zeros, zeros, strict=True)), self.error_order, self.reach)


# Without a given step, Euler's error is judged against Heun's, and RK4's by the rate at its own solution.
EULER = Explicit(("1", "-1/2 1/2"), error_order=2, reach=2.0)
RK4 = Explicit(("1/2", "0 1/2", "0 0 1", "1/6 1/3 1/3 1/6", "0 0 0 -1/6 1/6"), error_order=4, reach=2.785)

# Orders 5 and 4. Dormand and Prince, J. Comput. Appl. Math. 6 (1980) 19-26.
DORMAND_PRINCE = Explicit(
    (
        "1/5",
        "3/40 9/40",
        "44/45 -56/15 32/9",
        "19372/6561 -25360/2187 64448/6561 -212/729",
        "9017/3168 -355/33 46732/5247 49/176 -5103/18656",
        "35/384 0 500/1113 125/192 -2187/6784 11/84",
        "71/57600 0 -71/16695 71/1920 -17253/339200 22/525 -1/40",
    ),
    error_order=5,
    reach=3.3,
)
# Its dense output, of order 4, is Hermite's cubic plus s^2 (1 - s)^2 times the step times this sum of the rates.
# Shampine, Math. Comp. 46 (1986) 135-150.
DORMAND_PRINCE_DENSE = (
    -12715105075 / 11282082432,
    0.0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


@dataclass(frozen=True)
class Exponential:
    """An exponential Runge-Kutta method for y' = L y + N(y). With z = node h L, each row gives

        exp(z) y + h (sum over p = 1, 2, 3 of phi_p(z) (sum over j of weight_pj N_j)),

    and holds the weights for each p as fractions. The last two rows are the solution and, without exp(z) y, the error.
    See Hochbruck and Ostermann, Acta Numerica 19 (2010) 209-286.
    """

    rows: tuple[tuple[str, str, str], ...]
    error_order: int
    reach: float = math.inf

    def __post_init__(self) -> None:
        sums = [[sum(weights) for weights in row] for row in self._fractions]
        assert sums[-2][0] == 1 and sums[-1][0] == 0 and not any(any(row[1:]) for row in sums), "a steady state moves"
        assert all(sum(map(any, zip(*row, strict=True))) <= 6 for row in self._fractions), "phi.h sums six rates"

    @cached_property
    def weights(self) -> list[list[list[float]]]:
        """By row, p and j."""
        return [[list(map(float, weights)) for weights in row] for row in self._fractions]

    @cached_property
    def nodes(self) -> list[float]:
        """The time of each row, as a share of the step."""
        return [*(float(sum(row[0])) for row in self._fractions[:-1]), 1.0]

    @cached_property
    def _fractions(self) -> list[list[list[Fraction]]]:
        return [[list(map(Fraction, weights.split())) for weights in row] for row in self.rows]


# Orders 5 and 3. Whalen, Brio and Moloney, J. Comput. Phys. 280 (2015) 579-601, as their package rkstiff corrects it.
# Its error estimate is a fourth difference over the step, so it sees forcing as well.
ETD35 = Exponential(
    (
        ("1/4", "0", "0"),
        ("1/4 0", "-1/4 1/4", "0 0"),
        ("1/2 0 0", "-1 0 1", "0 0 0"),
        ("3/4 -3/8 3/8 0", "-9/8 0 0 9/8", "0 0 0 0"),
        ("-11/6 8/7 111/28 -12/7 -47/84", "59/21 0 -87/14 0 143/42", "0 0 0 0 0"),
        (
            "1799/2700 0 1097/1350 -98/225 -313/1350 509/2700",
            "-3479/1350 0 -467/675 796/225 883/675 -2129/1350",
            "21/5 0 -2/3 -36/5 -2/5 61/15",
        ),
        (
            "313/1350 0 -626/675 313/225 -626/675 313/1350",
            "-883/675 0 3532/675 -1766/225 3532/675 -883/675",
            "2/5 0 -8/5 12/5 -8/5 2/5",
        ),
    ),
    error_order=4,
)


@dataclass(frozen=True, eq=False)
class LinearlyImplicit:
    """A Rosenbrock or W-method, in the form that needs no product with the Jacobian J. Stage i solves

        (1/(gamma h) - J) k_i = f(t + nodes_i h, y + sum a_ij k_j) + sum c_ij k_j/h + time_weights_i h df/dt.

    The step is y + sum solution_i k_i, and its error sum estimate_i k_i. See Hairer and Wanner, Solving Ordinary
    Differential Equations II, section IV.7.
    """

    order: int
    gamma: float
    a: NDArray[np.float64]
    c: NDArray[np.float64]
    solution: NDArray[np.float64]
    estimate: NDArray[np.float64]

    def __post_init__(self) -> None:
        assert abs(self.solution @ self.time_weights - 1) < _CONSISTENCY, "the weights are not consistent"

    @cached_property
    def time_weights(self) -> NDArray[np.float64]:
        """The weight of df/dt in each stage: the row sums of the matrix that Hairer and Wanner call Gamma."""
        return np.linalg.inv(np.eye(len(self.a)) / self.gamma - self.c).sum(axis=1)

    @cached_property
    def nodes(self) -> NDArray[np.float64]:
        """The time of each stage, as a share of the step."""
        return np.round(self.a @ self.time_weights, 14)  # A node at 1 must not stray past the end of the step.


def _lower(*rows: list[float]) -> NDArray[np.float64]:
    """A strictly lower triangular matrix, from its rows after the first."""
    return np.array([[*row, *[0.0] * (len(rows) + 1 - len(row))] for row in ([], *rows)])


def _transformed(order: int, gamma: float, alpha: Any, gammas: Any, b: Any, lower_b: Any) -> LinearlyImplicit:
    """From the form in which W-methods are published, which would need products with J."""
    identity = np.eye(np.size(b))
    inverse = np.linalg.inv(gamma * identity + gammas)
    return LinearlyImplicit(
        order,
        gamma,
        np.tril(alpha @ inverse, -1),
        np.tril(-inverse, -1),
        b @ inverse,
        np.subtract(b, lower_b) @ inverse,
    )


_RODAS_LAST = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946]
# Orders 5 and 4, L-stable, and made for parabolic problems. Steinebach, BIT Numer. Math. 63 (2023), article 27.
RODAS5P = LinearlyImplicit(
    order=5,
    gamma=0.21193756319429014,
    a=_lower(
        [3.0],
        [2.849394379747939, 0.45842242204463923],
        [-6.954028509809101, 2.489845061869568, -10.358996098473584],
        [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
        _RODAS_LAST,
        [*_RODAS_LAST, 1.0],
        [*_RODAS_LAST, 1.0, 1.0],
    ),
    c=_lower(
        [-14.155112264123755],
        [-17.97296035885952, -2.859693295451294],
        [147.12150275711716, -1.41221402718213, 71.68940251302358],
        [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
        [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
        [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
         -28.087943162872662],
        [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
         -54.66780262877968, -9.48861652309627],
    ),
    solution=np.array([*_RODAS_LAST, 1.0, 1.0, 1.0]),
    estimate=np.eye(8)[-1],
)  # fmt: skip

# Orders 3 and 2, whatever stands in for J. Rang and Angermann, BIT Numer. Math. 45 (2005) 761-787.
ROS34PW2 = _transformed(
    order=3,
    gamma=0.43586652150845900,
    alpha=_lower([0.87173304301691801], [0.84457060015369423, -0.11299064236484185], [0.0, 0.0, 1.0]),
    gammas=_lower(
        [-0.87173304301691801],
        [-0.90338057013044082, 0.054180672388095326],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214],
    ),
    b=[0.24212380706095346, -1.2232505839045147, 1.5452602553351020, 0.43586652150845900],
    lower_b=[0.37810903145369372, -0.096042292212423178, 0.5, 0.21793326075422950],
)
