"""The command line. Each command is the `command` of one module here.

A command parses its options, calls the public function that a Python user would call, and prints what `kinegen.reports`
makes of the result. It imports what is heavy only when it is run.
"""

from __future__ import annotations

import difflib
import gc
import os
import warnings
from importlib import import_module
from typing import Any

import click

from kinegen import KinegenError, __version__

COMMANDS = ("new", "list", "build", "check", "run", "resume", "analyze", "bifurcate", "sweep", "plot")
# Words that people try, most of them the names of functions, and the commands that do those jobs.
_OTHER_WORDS = {"simulate": "run", "solve": "run", "continue": "resume", "animate": "plot", "compile": "build"}
_OTHER_WORDS |= dict.fromkeys(("equilibria", "threshold", "dispersion", "stability", "latex"), "analyze")
_OTHER_WORDS |= {"init": "new", "ls": "list", "test": "check", "scan": "sweep"}
_OTHER_WORDS |= {"help": "--help", "version": "--version"}


class Commands(click.Group):
    """Loads a command when it is asked for, and shows kinegen's warnings and errors without tracebacks."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*COMMANDS]  # Once it is imported, the command `list` hides the builtin.

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f".{cmd_name}", __name__).command if cmd_name in COMMANDS else None

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in COMMANDS and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"No such command {args[0]!r}. {_guess(args[0])}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
            try:
                return super().invoke(ctx)
            except KinegenError as error:
                raise click.ClickException(str(error)) from error


def _guess(word: str) -> str:
    """A sentence with the command that was likely meant."""
    if word.endswith((".py", ".nc")):
        return f"Did you mean 'kinegen {'run' if word.endswith('.py') else 'plot'} {word}'?"
    near = difflib.get_close_matches(word.lower(), [*COMMANDS, *_OTHER_WORDS], n=1)
    if near:
        return f"Did you mean {_OTHER_WORDS.get(near[0], near[0])!r}?"
    return f"The commands are {', '.join(COMMANDS)}."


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
