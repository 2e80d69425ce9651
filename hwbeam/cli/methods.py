from typing import Any

import click

from hwbeam.cli.output import json_option, print_json
from hwbeam.report.grid import Grid
from hwbeam.report.terminal import say, show
from hwbeam.synthesis.registry import Method, all_methods, get_method


@click.command("methods")
@click.argument("name", required=False)
@json_option
def command(name: str | None, as_json: bool) -> None:
    """List the synthesis methods, or describe one."""
    methods = list(all_methods().values()) if name is None else [get_method(name)]
    if as_json:
        print_json({"methods": [_describe(method) for method in methods]})
    elif name is None:
        show(Grid("", ["method", "what it gives"], [[method.name, method.summary] for method in methods], 2))
        say("`hwbeam methods NAME` gives parameters, an example and the source.")
    else:
        _print(_describe(methods[0]))


def _describe(method: Method) -> dict[str, Any]:
    return {
        "name": method.name,
        "summary": method.summary,
        "options": [f"--{name}" for name in ("steer", "null", *method.inputs)],
        "needs_uniform_spacing": method.uniform_only,
        "max_elements": method.max_elements,
        "params": {
            name: {"default": param.default, "help": param.help, "choices": param.choices or None}
            for name, param in method.params.items()
        },
        "example": f"hwbeam design --method {method.name} {method.example}",
        "source": method.source,
    }


def _print(method: dict[str, Any]) -> None:
    say(f"{method['name']}: {method['summary']}", "bold")
    spacing = "uniform spacing" if method["needs_uniform_spacing"] else "any positions"
    say(f"Takes {', '.join(method['options'])}; {spacing}, up to {method['max_elements']} elements.")
    say()
    rows = [
        [
            name,
            "" if param["default"] is None else str(param["default"]).lower(),
            param["help"] + (f" [{'|'.join(param['choices'])}]" if param["choices"] else ""),
        ]
        for name, param in method["params"].items()
    ]
    if rows:
        show(Grid("", ["--param", "default", "meaning"], rows, 3))
    else:
        say("It has no parameters.")
    say(f"Example: {method['example']}")
    say(f"Source: {method['source']}")
