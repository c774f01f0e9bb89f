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

import kinegen

Paint = Callable[[Path, Path], None]


@contextmanager
def painter(wanted: bool = True) -> Iterator[Paint]:
    """Gives `paint(result, figure)`, which saves the overview of a run's file. Enter this as early as possible."""
    if not wanted or "matplotlib.figure" in sys.modules:
        yield _paint
        return
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # It then does not hear a Ctrl-C that is meant for the run.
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
    kinegen.plot.save(kinegen.plot.overview(result), figure)


def _serve() -> None:
    """The second process: load what drawing needs, then draw the one request that comes on standard input."""
    gc.disable()  # The process is short-lived, and collecting takes a good part of the time of importing.
    for module in ("matplotlib.figure", "matplotlib.backends.backend_agg", "PIL.PngImagePlugin"):
        import_module(module)
    from kinegen.plot import overview, save

    request = sys.stdin.read()
    if request:
        result, figure = json.loads(request)
        warnings.simplefilter("error", kinegen.KinegenWarning)  # The first process then draws, and shows the warning.
        save(overview(result), figure)
    os._exit(0)


if __name__ == "__main__":
    _serve()
