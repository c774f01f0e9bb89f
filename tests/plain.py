"""Evaluations of a model's sympy equations that share no code with the generator."""

import numpy as np
import sympy as sp

import kinegen as kg

AXES = (kg.x, kg.y, kg.z)


def continuous(expression, solution, ndim):
    """An expression with the operators applied to a known solution. Vectors are sympy matrices."""

    def visit(node):
        if node in solution:
            return solution[node]
        if isinstance(node, kg.grad):
            return sp.Matrix([visit(node.args[0]).diff(axis) for axis in AXES[:ndim]])
        if isinstance(node, kg.div):
            return sum(part.diff(axis) for part, axis in zip(visit(node.args[0]), AXES, strict=False))
        if isinstance(node, kg.laplacian):
            parts = [visit(node.args[0]).diff(axis, 2) for axis in AXES[:ndim]]
            return sum(parts[1:], parts[0])
        arguments = [visit(argument) for argument in node.args]
        if node.is_Add:
            return sum(arguments[1:], arguments[0])
        if node.is_Mul:
            return sp.prod(arguments)
        return node.func(*arguments) if arguments else node

    return visit(expression)


def on_grid(expression, grid, time=0.0):
    function = sp.lambdify([*AXES[: grid.ndim], kg.t], expression, dummify=True)
    return np.broadcast_to(function(*np.meshgrid(*grid.centres, indexing="ij"), time), grid.cells)


def coefficient(expression, term):
    marker = sp.Dummy()
    return sp.sympify(expression).xreplace({term: marker}).diff(marker)


def finite_volumes(model, grid, state):
    """The rate of each field at the default parameters, with closed or periodic walls and a vector on upper faces.

    It knows the forms that the bundled models use: c*grad(u), u*c*grad(v), u*z and laplacian(u).
    """
    equations = {field: rate.subs(model.parameters) for field, rate in model.equations.items()}
    vectors = [field for field in model.fields if isinstance(state[field], list)]
    scalars = [field for field in model.fields if field not in vectors]

    def cells(expression):
        return np.broadcast_to(sp.lambdify(scalars, expression, dummify=True)(*map(state.get, scalars)), grid.cells)

    def following(values, axis):
        return np.roll(values, -1, axis)

    def is_open(axis):
        faces = np.ones(grid.cells)
        np.moveaxis(faces, axis, 0)[-1] = grid.periodic[axis]
        return faces

    def on_faces(expression, axis):
        return (cells(expression) + following(cells(expression), axis)) / 2

    def along(direction, axis):
        if direction in vectors:
            return state[direction][axis]
        return (following(cells(direction.args[0]), axis) - cells(direction.args[0])) / grid.spacing[axis]

    def divergence(flux, axis):
        return (flux - np.roll(flux, 1, axis)) / grid.spacing[axis]

    def correction(u, fitted, D, peclet, axis):
        """The diffusion that fitting adds, taken back with the upwind cell's limited slope."""
        ahead = (following(u, axis) - u) * is_open(axis)
        behind = np.where(peclet > 0, np.roll(ahead, 1, axis), following(ahead, axis))
        added = peclet / 2 / np.tanh(peclet / 2) - 1
        left_over = abs(peclet) / np.expm1(abs(peclet))
        excess = np.clip(abs(peclet) - 1, 0, 1)
        behind = ahead + (3 * excess**2 - 2 * excess**3) * (behind - ahead)
        smooth = np.maximum(behind * ahead, 0) + (0.001 * np.where(peclet > 0, u, following(u, axis))) ** 2
        ratio = (behind - ahead) ** 2 / (4 * smooth)
        slope = (behind + 2 * ahead) / 3 * (1 + ratio) / (1 + ratio + ratio**2)
        return D * added * slope * fitted**2 / (fitted**2 + (D * left_over * ahead) ** 2 + 1e-300)

    def scalar_rate(u):
        rate = equations[u].replace(kg.laplacian, lambda inner: kg.div(kg.grad(inner)))
        flux = sum(coefficient(rate, term) * term.args[0] for term in rate.atoms(kg.div))
        total = cells(rate.subs(dict.fromkeys(rate.atoms(kg.div), 0))).copy()
        for axis, h in enumerate(grid.spacing):
            D, speed = on_faces(coefficient(flux, kg.grad(u)), axis), 0
            for direction in (sp.sympify(flux).atoms(kg.grad) | set(vectors)) - {kg.grad(u)}:
                speed = speed - on_faces(sp.cancel(coefficient(flux, direction) / u), axis) * along(direction, axis)
            peclet = np.where(speed == 0, 1e-300, speed * h / np.where(D == 0, 1, D))
            onward = D / h * peclet * (state[u] / -np.expm1(-peclet) - following(state[u], axis) / np.expm1(peclet))
            if np.any(speed):
                onward = onward + correction(state[u], onward * h, D, peclet, axis) / h
            total -= divergence(onward * is_open(axis), axis)
        return total

    def vector_rate(z, axis):
        rate, own = equations[z], state[z][axis]
        total = sum(float(coefficient(rate, term)) * along(term, axis) for term in rate.atoms(kg.grad))
        for other, h in enumerate(grid.spacing):
            slope = (following(own, other) - own) / h * (1 if other == axis else is_open(other))
            total = total + float(coefficient(rate, kg.laplacian(z))) * divergence(slope, other)
        return total * is_open(axis)

    return {u: [vector_rate(u, a) for a in range(grid.ndim)] if u in vectors else scalar_rate(u) for u in model.fields}


def differenced_jacobian(rate, state, step=1e-6):
    columns = [(rate(state + step * unit) - rate(state - step * unit)) / (2 * step) for unit in np.eye(len(state))]
    return np.array(columns).T


def orders(errors):
    """The orders of convergence between errors at resolutions that double."""
    return np.log2(np.array(errors[:-1]) / np.array(errors[1:]))
