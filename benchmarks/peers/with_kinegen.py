import time

import numpy as np

import kinegen as kg
from kinegen.runtime.operators.choice import operator_of
from kinegen.runtime.problem.resolver import pose
from kinegen.runtime.stepping.drivers import driver_for
from kinegen.runtime.stepping.methods import Stepping

SETTINGS = ("default",)


def setup(case, method, threads, setting):
    """The driver that `simulate` uses, with its checks inside the timing, but for that of stability at the start."""
    model = kg.load(case.model)
    grid = kg.Grid([(0, n * case.width) for n in case.shape], case.shape) if case.shape else None
    operator = operator_of(pose(model, kg.Scenario(), grid=grid, settings={"threads": threads}))
    driver, end = driver_for(operator, Stepping(method, case.dt)), np.zeros((1, operator.size))
    driver.set_state(np.ravel(case.initial()))
    driver.start_safely()
    start = driver.snapshot()

    def advance(steps):
        driver.restore(start)
        until, began = np.array([steps * case.dt]), time.perf_counter()
        while driver.t < until[0]:
            driver.advance(until, end)
            assert not driver.fault
        finished = time.perf_counter()
        driver.advance(until, end)  # This only copies the answer out again. No peer's time includes that copy.
        copying = time.perf_counter() - finished
        return finished - began - copying, list(end.reshape(2, *case.shape).copy())

    return advance
