"""Draw a run's figure in a second process, which loads matplotlib while the first loads sympy and runs the model.

Loading matplotlib takes longer than all the rest of a small run.
"""

from __future__ import annotations

import gc
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from kinegen.codegen.errors import KinegenWarning


@contextmanager
def painter(wanted: bool = True) -> Iterator[Callable[[Path, Path], None]]:
    """Gives `paint(result, figure)`, which saves the overview of a run's file. Enter this as early as possible."""
    if not wanted or "matplotlib.figure" in sys.modules:
        yield _paint
        return
    # In a session of its own, the process does not hear a Ctrl-C that is meant for the run.
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, start_new_session=True
    ) as second:

        def paint(result: Path, figure: Path) -> None:
            if second.returncode is None:
                second.communicate(json.dumps([os.path.abspath(result), os.path.abspath(figure)]).encode())
                if second.returncode == 0:
                    return
            _paint(result, figure)  # Whatever went wrong there is reported properly here.

        try:
            yield paint
        finally:
            second.kill()


def _paint(result: Path, figure: Path) -> None:
    from kinegen.plot import overview, save

    save(overview(result), figure)


def _serve() -> None:
    gc.disable()  # The process is short-lived, and collecting takes a good part of the time of importing.
    for module in ("matplotlib.figure", "matplotlib.backends.backend_agg", "PIL.PngImagePlugin", "..plot.pages"):
        import_module(module, __package__)
    if request := sys.stdin.read():
        warnings.simplefilter("error", KinegenWarning)
        _paint(*map(Path, json.loads(request)))
    os._exit(0)


if __name__ == "__main__":
    _serve()
