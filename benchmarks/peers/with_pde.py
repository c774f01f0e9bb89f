import time

import pde
import sympy as sp

from .cases import growth_rates

SETTINGS = ("numba",)


def setup(case, method, threads, setting):
    if case.model == "keller_segel":
        raise NotImplementedError("its operators cannot express this flux")
    if case.model == "gray_scott":
        rates = {"u": "2e-5*laplace(u) - u*v**2 + 0.04*(1 - u)", "v": "1e-5*laplace(v) + u*v**2 - 0.1*v"}
    else:
        growth = dict(zip("uv", growth_rates(case.model, *sp.symbols("u v")), strict=True))
        rates = {f: f"laplace({f}) + {f}*({r})" for f, r in growth.items()}
    if case.model == "plankton_kinesis":  # This sum of Laplacians is exactly the flux form with averaged faces.
        form = "(laplace({D}*{f}) + {D}*laplace({f}) - {f}*laplace({D}))/2 + {f}*({r})"
        rates = {f: form.format(f=f, r=r, D=f"exp(-({r}))") for f, r in growth.items()}
    grid = pde.CartesianGrid([(0, n * case.width) for n in case.shape], case.shape)
    start = pde.FieldCollection([pde.ScalarField(grid, values) for values in case.initial()], labels=list(rates))
    solver = (pde.EulerSolver if method == "euler" else pde.RungeKuttaSolver)(pde.PDE(rates), adaptive=False)
    stepper = solver.make_stepper(start, dt=case.dt)

    def advance(steps):
        state, began = start.copy(), time.perf_counter()
        stepper(state, 0, steps * case.dt)
        return time.perf_counter() - began, list(state.data)

    return advance
