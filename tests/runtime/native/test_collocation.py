import numpy as np
import pytest
from pytest import approx

from kinegen.runtime.native.collocation import Condensation, partial_products, runge_kutta_transfers
from kinegen.runtime.numerics import mesh


def random_problem(random, count, n):
    shape = (count, mesh.DEGREE, n)
    return {
        "values": mesh.GAUSS_VALUES,
        "slopes": mesh.GAUSS_SLOPES,
        "durations": random.uniform(0.1, 0.5, count),
        "rates": random.normal(size=shape),
        "jacobians": random.normal(size=(*shape, n)),
        "by_parameter": random.normal(size=shape),
        "scales": random.uniform(0.1, 10, n),
        "phases": random.normal(size=(count, n + 2)),
        "row": random.normal(size=count * (mesh.DEGREE * n + 1) + 1),
    }


def written_out(values, slopes, durations, rates, jacobians, by_parameter, scales, phases, row):
    count, degree, n = rates.shape
    nodes = count * degree * n
    matrix = np.zeros((len(row), len(row)))
    for i, h in enumerate(durations):
        for point in range(degree):
            equations = (i * degree + point) * n + np.arange(n)
            jacobian = jacobians[i, point] * scales / scales[:, None]
            for node in range(degree + 1):
                unknowns = ((i * degree + node) * n + np.arange(n)) % nodes
                matrix[np.ix_(equations, unknowns)] += slopes[point, node] * np.eye(n)
                matrix[np.ix_(equations, unknowns)] -= values[point, node] * h * jacobian
            matrix[equations, nodes + i] = -h * rates[i, point] / scales
            matrix[equations, -1] = -h * by_parameter[i, point] / scales
        matrix[nodes + i, i * degree * n + np.arange(n)] = phases[i, :n]
        matrix[nodes + i, nodes + i] += phases[i, n]
        matrix[nodes + i, nodes + (i - 1) % count] += phases[i, n + 1]
    matrix[-1] = row
    return matrix


@pytest.mark.parametrize(("count", "n"), [(1, 2), (2, 3), (8, 2), (9, 3), (7, 5)])
def test_condensation_agrees_with_the_whole_matrix(count, n):
    random = np.random.default_rng(0)
    relative_signs = set()
    for _ in range(8):
        problem = random_problem(random, count, n)
        matrix, factors = written_out(**problem), Condensation(**problem)
        right = random.normal(size=len(matrix))
        assert factors.solve(right) == approx(np.linalg.solve(matrix, right), rel=1e-7, abs=1e-9)
        relative_signs.add(factors.sign() * np.linalg.slogdet(matrix)[0])
    assert len(relative_signs) == 1


def test_condensation_is_stable_where_elimination_would_grow_with_the_unstable_mode():
    """Wright's example: partial pivoting exchanges no rows, and the entries grow by exp(50)."""
    random = np.random.default_rng(0)
    problem = random_problem(random, 200, 2)
    problem["durations"][:] = 0.3
    problem["scales"][:] = 1
    problem["jacobians"][:] = [[-1 / 6, 1], [1, -1 / 6]]
    problem["phases"][:] = [0, 0, 1, 0]
    solution = random.normal(size=len(problem["row"]))
    assert Condensation(**problem).solve(written_out(**problem) @ solution) == approx(solution, abs=1e-8)


@pytest.mark.parametrize(("name", "value"), [("jacobians", np.nan), ("rates", np.inf), ("row", 0)])
def test_a_singular_or_undefined_matrix_is_refused(name, value):
    problem = random_problem(np.random.default_rng(0), 9, 2)
    problem[name][slice(None) if name == "row" else 4] = value
    with pytest.raises(np.linalg.LinAlgError):
        Condensation(**problem)


def test_a_step_of_radau_is_its_pade_approximant():
    random = np.random.default_rng(0)
    jacobians, lengths, scales = random.normal(size=(7, 3, 3)), random.uniform(0.1, 9, 7), np.array([1, 0.1, 30])
    tableau = np.array([[5, -1], [9, 3]]) / 12
    z = jacobians * lengths[:, None, None] * scales / scales[:, None]
    exact = np.linalg.solve(np.eye(3) - 2 * z / 3 + z @ z / 6, np.eye(3) + z / 3)
    assert runge_kutta_transfers(tableau, lengths, np.stack([jacobians] * 2, axis=1), scales) == approx(exact)


def test_partial_products_keep_the_product_and_stay_below_their_limit():
    factors = np.random.default_rng(0).normal(size=(30, 3, 3))
    products = partial_products(factors, 20)
    assert 2 < len(products) < 15 and np.abs(products).max() < 20
    assert np.linalg.multi_dot(products[::-1]) == approx(np.linalg.multi_dot(factors[::-1]))
