"""What programs can see of kinegen: names, arguments, attributes and flags.

Run this file with a release installed to write that release's record: `python tests/surface.py > FILE.json`.
"""

import dataclasses
import inspect
import json
import pkgutil

import click

import kinegen as kg
import kinegen.plot
import kinegen.spec
from kinegen.cli import main


def arguments(function):
    """Each as [name, kind, default]."""
    return [
        [argument.name, argument.kind.name, None if argument.default is argument.empty else repr(argument.default)]
        for argument in inspect.signature(function).parameters.values()
        if not argument.name.startswith("_")
    ]


def attributes(kind):
    """Those that kinegen defines, and not those inherited from sympy or Python."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("kinegen")]
    names = {name for base in own for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    return sorted(name for name in names if not name.startswith("_"))


def result_types():
    """Classes that have no public name, but whose attributes programs read."""
    curves = kg.threshold_curves("brusselator", {"a": (0.2, 4), "b": (1, 12)}, points=10)
    onset = kg.threshold("brusselator", {"b": (1, 9)})
    diagram = kg.bifurcations("brusselator", {"b": (1, 12)})
    report = kg.check("kpp_kinesis")
    run = kg.simulate("kpp_kinesis")
    behaviour = kg.behaviour("brusselator", grid=None, initial={"u": 3, "v": 1}, until=50)
    results = [kg.equilibria("brusselator"), onset, onset.amplitude, curves, curves.curves[0], curves.points[0]]
    results += [diagram.branches[0].ends[0], report, report.findings[0], behaviour, behaviour.lyapunov]
    results += [kg.front_speed(run), kg.wavelength(kg.simulate("brusselator")), kg.load("brusselator")]
    return {
        type(result).__name__: sorted({*attributes(type(result)), *(n for n in vars(result) if not n.startswith("_"))})
        for result in results
    }


def callables():
    public = {name: getattr(kg, name) for name in kg.__all__}
    public |= {f"plot.{name}": getattr(kg.plot, name) for name in kg.plot.__all__}
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    methods = {
        f"{name}.{member}": getattr(kind, member)
        for name, kind in classes.items()
        for member in attributes(kind)
        if inspect.isfunction(getattr(kind, member, None))
    }
    functions = {name: value for name, value in public.items() if inspect.isfunction(value)}
    records = {name: kind for name, kind in classes.items() if dataclasses.is_dataclass(kind) or kind is kg.Model}
    return public, classes, functions | records | methods


def flags():
    context, commands = click.Context(main), {}
    for name in main.list_commands(context):
        commands[name] = {
            spelling: {
                "values": 0 if getattr(option, "is_flag", False) else option.nargs,
                "repeats": option.multiple,
                "required": option.required,
                "default": option.default if isinstance(option.default, (int, float, str)) else None,
                "choices": list(getattr(option.type, "choices", ())),
            }
            for option in main.get_command(context, name).params
            for spelling in (*option.opts, *option.secondary_opts)
        }
    return commands


def surface():
    public, classes, signatures = callables()
    return {
        "names": sorted(public),
        "specs": sorted(module.name for module in pkgutil.iter_modules(kinegen.spec.__path__)),
        "arguments": {name: arguments(function) for name, function in sorted(signatures.items())},
        "attributes": {name: attributes(kind) for name, kind in sorted(classes.items())} | result_types(),
        "flags": flags(),
    }


if __name__ == "__main__":
    sections = []
    for section, content in surface().items():
        if isinstance(content, dict):
            rows = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in content.items())
            sections.append(f'"{section}": {{\n{rows}\n}}')
        else:
            sections.append(f'"{section}": {json.dumps(content)}')
    print("{\n" + ",\n".join(sections) + "\n}")
