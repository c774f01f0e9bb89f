import time

import kinegen as kg

SETTINGS = ("default",)


def setup(case, method, threads, setting):
    """The whole call that a user makes, which keeps the first and last frames."""
    model = kg.load(case.model)
    grid = kg.Grid([(0, n * case.width) for n in case.shape], case.shape)
    options = {"initial": dict(zip(model.fields, case.initial(), strict=True)), "method": method, "threads": threads}

    def advance(steps):
        until, began = steps * case.dt, time.perf_counter()
        run = kg.simulate(model, kg.Scenario(), grid=grid, until=until, every=until, dt=case.dt, **options)
        return time.perf_counter() - began, [run[field.name].values[-1] for field in model.fields]

    return advance
