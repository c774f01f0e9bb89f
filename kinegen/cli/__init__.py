"""The command line. Each command is the `command` of one module here.

A command parses its options, calls the public function that a Python user would call, and prints what `kinegen.reports`
makes of the result. It imports what is heavy only when it is run.
"""

from __future__ import annotations

import gc
import os
import warnings
from importlib import import_module
from typing import Any

import click

from kinegen import KinegenError, __version__

COMMANDS = ("new", "list", "build", "check", "run", "resume", "analyze", "bifurcate", "sweep", "plot")


class Commands(click.Group):
    """Loads a command when it is asked for, and shows kinegen's warnings and errors without tracebacks."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*COMMANDS]  # Once it is imported, the command `list` hides the builtin.

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f".{cmd_name}", __name__).command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
            try:
                return super().invoke(ctx)
            except KinegenError as error:
                raise click.ClickException(str(error)) from error


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="kinegen")
def main() -> None:
    """Simulate, analyse and continue reaction-diffusion models written as sympy expressions."""


def start() -> None:
    """The program's entry."""
    # Imports make millions of lasting objects, and searching them for garbage, then or at exit, is wasted time.
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # Or its idle threads spin while the imports go on.
    try:
        main(prog_name="kinegen")
    finally:
        gc.freeze()
