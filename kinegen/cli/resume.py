"""kinegen resume: finish or extend a stored run."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import click

from . import options
from .outputs import claim, figure_beside
from .painter import painter
from .summary import report_run


@click.command("resume")
@click.argument("file", metavar="FILE.nc", type=click.Path(path_type=Path))
@click.option("--until", type=options.Number(), help="Take the run on to a later end.")
@options.threads_option
@options.figure_option
@options.json_option
def command(file: Path, until: float | None, threads: int | None, figure: bool, as_json: bool) -> None:
    """Go on with a run from its checkpoint, and draw its figure anew.

    This compiles and runs the equations that the file holds.
    """
    paint = click.get_current_context().with_resource(painter(wanted=figure))

    from kinegen import resume
    from kinegen.reports.files import is_stored

    picture = claim(figure_beside(file), force=True) if figure and is_stored(file) else None
    report_run(partial(resume, file, until, threads=threads, read_back=False), file, picture, paint, as_json)
