"""Options that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from .values import assigned, overrides, parse_number, regridded

if TYPE_CHECKING:
    from kinegen import Model

Command = TypeVar("Command", bound=Callable[..., Any])

spec_argument = click.argument("spec")
scenario_option = click.option("--scenario", metavar="NAME", help="One of the spec's scenarios.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
force_option = click.option("--force", is_flag=True, help="Replace output files that exist.")
figure_option = click.option("--figure/--no-figure", default=True, help="Save a figure beside the output.")
cells_option = click.option("--cells", metavar="N[,N[,N]]", help="Cells of the grid, for all axes or for each.")
initial_option = click.option(
    "--initial", metavar="FIELD=VALUE", multiple=True, help="Start a field from a number or a file."
)
mask_option = click.option("--mask", metavar="FILE", help="The habitat, as a map.")
threads_option = click.option("--threads", type=int, help="Default: all cores, on grids large enough to gain.")


class Number(click.ParamType):
    """A number as people type it, with a decimal point or comma."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if not isinstance(value, str):
            return value
        return parse_number(value, param.opts[0] if param else "The option")


def stepping_options(command: Command) -> Command:
    """The options that are named as `simulate` names its arguments."""
    for name, kind, text in (
        ("--seed", int, "Seed of noise() in the initial values."),
        ("--atol", Number(), "Absolute tolerance. Default: a share of each field's size."),
        ("--rtol", Number(), "Relative tolerance. Default: 1e-6 on a grid, 1e-8 for an ODE."),
        ("--dt", Number(), "A fixed step. Default: steps follow the tolerance."),
        ("--method", str, "auto (the default), euler, rk4, rk, rkc, imex, rosenbrock or exponential."),
        ("--accuracy", Number(), "The whole error allowed, as a share of each field's largest value."),
        ("--every", Number(), "Time between frames. Default: a hundredth of the run."),
        ("--until", Number(), "The end of the run."),
    ):
        command = click.option(name, type=kind, help=text)(command)
    return command


def parameter_options(command: Command) -> Command:
    """--set and --parameters; pass both to `values.overrides`."""
    from_file = click.option("--parameters", "parameter_file", metavar="FILE", help="Values from TOML, JSON or CSV.")
    one_by_one = click.option("--set", "assignments", metavar="NAME=VALUE", multiple=True, help="Set a parameter.")
    return one_by_one(from_file(command))


def run_arguments(model: Model, scenario: str | None, given: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `simulate`, from the options that `run` and `sweep` share.

    Options that are named as arguments pass through.
    """
    arguments = dict(given)
    arguments["grid"] = regridded(model, scenario, arguments.pop("cells"), arguments.pop("mask"))
    arguments["parameters"] = overrides(arguments.pop("assignments"), arguments.pop("parameter_file"))
    arguments["initial"] = assigned(arguments["initial"], "--initial")
    arguments["stop"] = "steady" if arguments.pop("until_steady") else None
    return arguments
