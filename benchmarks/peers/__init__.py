"""The same stencil problems in each tool. A module's `setup(case, method, threads)` returns `advance(steps)`,
which takes that many steps from the initial state and returns the seconds they took and the fields at the end."""
