"""The analyses need nothing of an operator but its interface, as one written in NumPy shows."""

import numpy as np
import pytest
import sympy as sp
from scipy.sparse import csr_array

import kinegen as kg
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.operators.operator import Operator
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.stability.spectrum import eigenvalues_at
from kinegen.runtime.stability.start import state_of

u, r = sp.symbols("u r")
FISHER = kg.Model({u: r * u * (1 - u) + kg.laplacian(u)}, {r: 2})
LENGTH, CELLS = 3.0, 24
WAVENUMBERS = np.pi * np.arange(CELLS) / LENGTH


class CosineFisher(Operator):
    """Fisher's equation between closed walls, by dense cosine collocation."""

    depends_on_time = False
    drifts = False
    volumes = np.array([LENGTH / CELLS])

    @property
    def laplacian(self):
        modes = np.cos(np.outer(self.domain.grid.centres[0], WAVENUMBERS))
        return modes * -(WAVENUMBERS**2) @ np.linalg.inv(modes)

    def rate(self, state, time=0.0):
        return self.values[r] * state * (1 - state) + self.laplacian @ state

    def jacobian(self, state, time=0.0):
        return csr_array(np.diag(self.values[r] * (1 - 2 * state)) + self.laplacian)


@pytest.fixture
def cosine():
    problem = pose(FISHER, grid=kg.Grid([(0, LENGTH)], CELLS))
    return CosineFisher(FISHER, problem.domain, problem.values, problem.walls)


@pytest.mark.parametrize("count", [None, 3])
@pytest.mark.parametrize(("level", "slope"), [(0, 1), (1, -1)])
def test_collocation_has_the_eigenvalues_of_the_continuous_problem(cosine, level, slope, count):
    for operator, growth in [(cosine, 2), (cosine.with_values({r: 5.0}), 5)]:
        found = eigenvalues_at(operator, state_of(operator, {u: level}), count)
        np.testing.assert_allclose(found, (slope * growth - WAVENUMBERS**2)[:count], atol=1e-9)


def test_a_state_that_is_not_steady_is_noticed_through_the_interface(cosine):
    with pytest.warns(UserWarning, match="not steady: u has the rate 0.5"):
        eigenvalues_at(cosine, state_of(cosine, {u: 0.5}))


def test_an_operator_with_no_stencil_refuses_by_name(cosine):
    with pytest.raises(kg.KinegenError, match="CosineFisher has none"):
        cosine.jacobian_stencil(np.ones(CELLS))


def test_integrals_weight_each_cell_by_its_volume():
    class Disc(CosineFisher):
        volumes = np.pi * np.diff(np.linspace(0, 2, 6) ** 2)[:, None] / 4  # Five rings, each in four sectors.

    problem = pose(FISHER, grid=kg.Grid([(0, 2), (0, 2 * np.pi)], (5, 4)))
    disc = Disc(FISHER, problem.domain, problem.values, problem.walls)
    densities = np.zeros((2, 5, 4))
    densities[0] = 3
    densities[1, 0, :2] = 1
    np.testing.assert_allclose(disc.integral(densities), [3 * np.pi * 2**2, np.pi * 0.4**2 / 2])


def test_cells_outside_the_habitat_have_no_mass():
    operator = operator_of(pose(FISHER, grid=kg.Grid([(0, 4)], 4, mask=kg.x < 3)))
    assert operator.mass.tolist() == [1, 1, 1, 0]
    assert operator.with_tangents(1).mass.tolist() == [1, 1, 1, 0] * 2
