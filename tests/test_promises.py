"""What programs may rely on. tests/fixtures/promises.txt only ever gains lines."""

import inspect
import re

import click

import hwbeam
from hwbeam.cli import COMMANDS, group
from tests.support import FIXTURES, ROOT


def documented_members(name):
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8").split("| Class | Members |")[1]
    rows = re.findall(rf"^\| `{name}` \|(.*)", manual, re.M)
    return sorted(
        set(re.findall(rf"`(?:{name}\.)?(\w+)", re.sub(r" \(.*?\)(?=,| \|)", "", " ".join(rows)))) - {"len"}
    )


def arguments(name, function):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.name == "self":
            continue
        where = place if one.kind is one.POSITIONAL_OR_KEYWORD else one.kind.description
        default = getattr(one.default, "__name__", repr(one.default))
        yield f"python {name}({where}: {one.name}" + f" = {default}" * (one.default is not one.empty) + ")"


def python_api():
    for name in hwbeam.__all__:
        yield f"python {name}"
        value = getattr(hwbeam, name)
        if inspect.isfunction(value):
            yield from arguments(name, value)
        for member in documented_members(name) if inspect.isclass(value) else ():
            is_set = f"self.{member} = " in inspect.getsource(value)
            assert hasattr(value, member) or member in inspect.get_annotations(value) or is_set, (
                name,
                member,
            )
            yield f"python {name}.{member}"
            if inspect.isroutine(method := getattr(value, member, None)) and not hasattr(method, "func"):
                yield from arguments(f"{name}.{member}", method)


def flags(name, command):
    for parameter in command.params:
        kind = " (flag)" if getattr(parameter, "is_flag", False) else ""
        for spelling in parameter.opts + parameter.secondary_opts:
            yield f"hwbeam {name} {spelling}{kind}"
            for choice in getattr(parameter.type, "choices", ()):
                yield f"hwbeam {name} {spelling} {choice}"
    for inner, subcommand in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {inner}", subcommand)


def offered():
    context = click.Context(group)
    commands = [line for name in COMMANDS for line in flags(name, group.get_command(context, name))]
    return {*python_api(), *commands}


def test_the_public_api_and_the_flags_are_those_promised():
    promised, now = set((FIXTURES / "promises.txt").read_text(encoding="utf-8").splitlines()), offered()
    assert not promised - now, "a program that uses these would break"
    assert not now - promised, "add these lines, once their names are right for good"
