"""Every file in spec/, found without being listed."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from plain import differenced_jacobian, finite_volumes
from scipy.optimize import linear_sum_assignment

import kinegen as kg
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.problem.specs import bundled_names

pytestmark = pytest.mark.parametrize("name", bundled_names())
load = cache(kg.load)
GRIDS = {
    "line": kg.Grid([(0, 3)], 11),
    "ring": kg.Grid([(0, 3)], 7, periodic=True),
    "cylinder": kg.Grid([(0, 2), (1, 2)], (5, 4), periodic=(False, True)),
    "box": kg.Grid([(0, 2), (0, 1), (0, 3)], (3, 4, 5), periodic=(True, False, False)),
}


def random_state(name, grid):
    operator = operator_of(pose(name, grid=grid))
    return operator, np.random.default_rng(1).uniform(0.2, 1.2, operator.size) * operator.layout.active


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_rate_matches_a_plain_evaluation(name, grid):
    operator, state = random_state(name, grid)
    parts = iter(state.reshape(-1, *grid.cells))
    model = operator.model
    fields = {f: [next(parts) for _ in grid.cells] if f in model.parsed.vectors else next(parts) for f in model.fields}
    expected = np.concatenate([np.ravel(rate) for rate in finite_volumes(model, grid, fields).values()])
    np.testing.assert_allclose(operator.rate(state), expected, rtol=1e-11, atol=1e-12 * abs(expected).max())


@pytest.mark.parametrize("grid", ["line", "ring", "cylinder"])
def test_jacobian_matches_differences(name, grid):
    operator, state = random_state(name, GRIDS[grid])
    active = np.ix_(operator.layout.active, operator.layout.active)
    expected = differenced_jacobian(operator.rate, state)[active]
    np.testing.assert_allclose(operator.jacobian(state).toarray()[active], expected, atol=1e-8 * abs(expected).max())


def test_tangent_kernel_multiplies_by_the_jacobian(name):
    operator, state = random_state(name, GRIDS["line"])
    direction = np.random.default_rng(2).normal(size=operator.size) * operator.layout.active
    both = operator.with_tangents(1).rate(np.concatenate([state, direction]))
    np.testing.assert_allclose(
        both, [*operator.rate(state), *operator.jacobian(state) @ direction], rtol=1e-11, atol=1e-12
    )


def test_compiled_eigenvalues_match_the_symbolic_jacobian(name):
    operator, state = random_state(name, None)
    model = operator.model
    symbolic = sp.Matrix(list(model.parsed.reactions.values())).jacobian(model.fields)
    at = {**model.parameters, **dict(zip(model.fields, state, strict=True))}
    compiled = np.linalg.eigvals(operator.jacobian(state).toarray())
    for matrix in (symbolic, model.jacobian):
        distances = abs(compiled[:, None] - np.linalg.eigvals(np.array(matrix.subs(at), float)))
        assert distances[linear_sum_assignment(distances)].max() < 1e-12 * abs(compiled).max()


def test_every_scenario_starts(name):
    for key, scenario in load(name).scenarios.items():
        grid = scenario.grid and kg.Grid(
            scenario.grid.bounds, np.minimum(scenario.grid.cells, 128), scenario.grid.periodic
        )
        run = kg.simulate(load(name), key, grid=grid, until=scenario.until / 1000)
        assert all(np.isfinite(run[field.name]).all() for field in load(name).fields)
