"""Options and output that several commands share."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from kinegen.codegen.errors import KinegenError

Command = TypeVar("Command", bound=Callable[..., Any])

spec_argument = click.argument("spec")
scenario_option = click.option("--scenario", metavar="NAME", help="One of the spec's scenarios.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
force_option = click.option("--force", is_flag=True, help="Replace output files that exist.")
figure_option = click.option("--figure/--no-figure", default=True, help="Save a figure beside the output.")
cells_option = click.option("--cells", metavar="N[,N[,N]]", help="Cells of the grid, for all axes or for each.")
threads_option = click.option("--threads", type=int, help="Default: all cores, on grids large enough to gain.")


class Number(click.ParamType):
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        from kinegen.runtime.io.readers.text import parse_number

        return parse_number(value, param.opts[0] if param else "The option") if isinstance(value, str) else value


def stepping_options(command: Command) -> Command:
    """The options that are named as `simulate` names its arguments."""
    for name, kind, text in (
        ("--seed", int, "Seed of noise() in the initial values."),
        ("--atol", Number(), "Absolute tolerance. Default: a share of each field's size."),
        ("--rtol", Number(), "Relative tolerance. Default: 1e-6 on a grid, 1e-8 for an ODE."),
        ("--dt", Number(), "A fixed step. Default: steps follow the tolerance."),
        ("--method", str, "auto (the default), euler, rk4, rk, rkc, imex or rosenbrock."),
        ("--every", Number(), "Time between frames. Default: a hundredth of the run."),
        ("--until", Number(), "The end of the run."),
    ):
        command = click.option(name, type=kind, help=text)(command)
    return command


def parameter_options(command: Command) -> Command:
    """--set and --parameters; pass both to `overrides`."""
    from_file = click.option("--parameters", "parameter_file", metavar="FILE", help="Values from TOML, JSON or CSV.")
    one_by_one = click.option("--set", "assignments", metavar="NAME=VALUE", multiple=True, help="Set a parameter.")
    return one_by_one(from_file(command))


def overrides(assignments: Iterable[str], parameter_file: str | None) -> dict[str, Any]:
    """Parameter values from the file, then from --set. A value of --set may be the path of a map."""
    from kinegen.runtime.io.readers.parameters import parse_assignment, read_parameters

    values = read_parameters(parameter_file) if parameter_file else {}
    return {**values, **dict(map(parse_assignment, assignments))}


def ranges(texts: Iterable[str], form: str = "NAME=LOW:HIGH") -> dict[str, tuple[float, ...]]:
    """The numbers of each --vary, which must be as many as `form` shows."""
    from kinegen.runtime.io.readers.text import parse_number

    result = {}
    for text in texts:
        name, _, numbers = (part.strip() for part in text.rpartition("="))
        if not name or numbers.count(":") != form.count(":"):
            raise KinegenError(f"--vary takes {form}; it was given {text!r}.")
        if name in result:
            raise KinegenError(f"--vary names {name} twice. Give each parameter once.")
        result[name] = tuple(parse_number(number, f"--vary {text}") for number in numbers.split(":"))
    return result


def regridded(grid: Any, cells: str | None, mask: str | None = None) -> Any:
    """The scenario's grid with the cell counts of --cells and the habitat of --mask."""
    from kinegen.codegen.language.grid import Grid

    if cells is None and mask is None:
        return grid
    if grid is None:
        option = "--mask" if cells is None else "--cells"
        raise KinegenError(f"{option} needs the bounds of a scenario with a grid. Choose one with --scenario.")
    if mask is not None:
        return regridded(Grid(grid.bounds, grid.cells, grid.periodic, Path(mask).absolute()), cells)
    assert cells is not None
    counts = [count.strip() for count in cells.lower().replace("x", ",").split(",")]
    if not all(count.isdecimal() for count in counts):
        raise KinegenError(f"--cells takes whole numbers, as in 200 or 200,100; it was given {cells!r}.")
    return Grid(grid.bounds, int(counts[0]) if len(counts) == 1 else list(map(int, counts)), grid.periodic, grid.mask)


def figure_beside(path: Path) -> Path:
    return path.with_suffix(".png") if path.suffix == ".nc" else path.with_name(f"{path.name}.png")


def claim(path: str | Path, force: bool, other: str = "choose another name with --out") -> Path:
    """An output path that may be written. Call this before the work, so that a refusal costs nothing."""
    path = Path(path)
    if path.is_dir():
        raise KinegenError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not force:
        raise KinegenError(f"{path} exists. Add --force to replace it, or {other}.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise KinegenError(f"Cannot write {path}: its folder is missing or read-only. Make it, or {other}.")
    return path


def print_json(results: Any) -> None:
    """Strict JSON: arrays become lists, complex numbers [real, imaginary], and what is not finite null."""
    click.echo(json.dumps(_plain(results), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    return None if isinstance(value, float) and value - value != 0 else value
