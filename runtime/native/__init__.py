"""Compiled code that all models share, and the headers that generated kernels include.

`stencil/` runs a generated kernel over a grid, `steppers/` advances it in time, `solvers/` solves the linear systems
of implicit steps, and `maths/` holds arithmetic on numbers and on whole states. `core.pyx` makes one module of them.
"""

from importlib import import_module

from .affinity import is_binding_requested, unbind

if is_binding_requested():
    unbind()  # Our runtime takes its places from the cores that this thread has when it is loaded,
    import_module(".core", __name__)
    unbind()  # and then binds the thread to the first.
