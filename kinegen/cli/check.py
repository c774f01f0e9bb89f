"""kinegen check: the compiled kernels against the equations and their linear theory."""

from __future__ import annotations

from dataclasses import asdict

import click

from . import options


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
    from kinegen.runtime.checks.check import report_of
    from kinegen.runtime.problem.specs import load

    report = report_of(load(spec), scenario, options.overrides(assignments, parameter_file))
    if as_json:
        options.print_json({"passed": report.passed, "complete": report.complete, **asdict(report)})
    else:
        click.echo(repr(report))
    if not report.passed or (strict and not report.complete):
        raise SystemExit(1)
