"""kinegen check: the compiled kernels against the equations and their linear theory."""

from __future__ import annotations

import click

from . import options
from .outputs import print_json
from .values import overrides


@click.command("check")
@options.spec_argument
@click.option("--scenario", metavar="NAME", help="Check this scenario alone. Default: all.")
@options.parameter_options
@click.option("--strict", is_flag=True, help="Fail, too, if a part cannot be checked.")
@options.json_option
def command(
    spec: str,
    scenario: str | None,
    assignments: tuple[str, ...],
    parameter_file: str | None,
    strict: bool,
    as_json: bool,
) -> None:
    """Analytic against numeric rates, Jacobians and eigenvalues."""
    from kinegen import CheckError, check
    from kinegen.reports.check import check_data

    try:
        # When strict, `check` does not also warn of the unchecked parts, which the report lists.
        report = check(spec, scenario, parameters=overrides(assignments, parameter_file), strict=True)
    except CheckError as error:
        report = error.report
    if as_json:
        print_json(check_data(report))
    else:
        click.echo(repr(report))
    if not report.passed or (strict and not report.complete):
        raise SystemExit(1)
