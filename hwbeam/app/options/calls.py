"""What a public call gets from the declarations of its options: checks, a full signature and a docstring."""

import inspect
import typing
from collections.abc import Callable, Iterable, Mapping
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from hwbeam.app.options.declaration import Keyword, is_declared, keywords_in, usual_flag
from hwbeam.app.options.documentation import with_parameters
from hwbeam.app.options.keywords import SHARED
from hwbeam.app.options.methods import MethodParameters
from hwbeam.base.arguments import ArgumentError, argument
from hwbeam.base.errors import suggest
from hwbeam.beams.synthesis.axes import CROSS_PREFIX
from hwbeam.beams.synthesis.registry import all_methods

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def checked(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Makes a function read each argument as its declaration says, and refuse those that have none."""
    own, shared = declared_keywords(function)
    every = own | shared
    signature = inspect.signature(function)
    positional = [name for name, one in signature.parameters.items() if one.kind is one.POSITIONAL_OR_KEYWORD]

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        if len(arguments) > len(positional):
            raise ArgumentError(
                f"{function.__name__} takes {', '.join(positional)} by position; name the other arguments"
            )
        by_position = dict(zip(positional, arguments, strict=False))
        if repeated := by_position.keys() & keywords.keys():
            raise ArgumentError(f"{argument(min(repeated))} is given twice, by position and by name")
        values = _read(every, by_position | keywords)
        run: Callable[..., Returned] = function
        return run(**values)

    call.__signature__ = _with_keywords(signature, shared.values())  # type: ignore[attr-defined]
    call.__doc__ = with_parameters(function.__doc__, own.values(), shared.values())
    return call


@cache
def declared_keywords(function: Callable[..., Any]) -> tuple[dict[str, Keyword], dict[str, Keyword]]:
    """The function's own parameters, and those of the TypedDict that it unpacks."""
    own: dict[str, Keyword] = {}
    shared: dict[str, Keyword] = {}
    for name, one in inspect.signature(function).parameters.items():
        if one.kind is one.VAR_KEYWORD:
            (group,) = typing.get_args(one.annotation)
            shared = keywords_in(group)
        else:
            assert is_declared(one.annotation), f"{name} needs an Option"
            own[name] = Keyword.of(name, one.annotation, one.default)
    return own, shared


def keywords_of(call: Callable[..., Any]) -> dict[str, Keyword]:
    """All the options of a public call."""
    own, shared = declared_keywords(inspect.unwrap(call))
    return own | shared


def _read(declared: Mapping[str, Keyword], given: Mapping[str, Any]) -> dict[str, Any]:
    values = {name: declared[name].read(value) for name, value in given.items() if name in declared}
    params = {}
    for name, value in given.items():
        if name in declared or (name in SHARED and SHARED[name].is_default(value)):
            continue
        if "params" not in declared or not _is_method_parameter(name):
            raise ArgumentError(f"unknown argument {name!r}; {_advice(name, declared)}")
        params[name] = value
    if params:
        values["params"] = {**(values.get("params") or {}), **params}
    for name, one in declared.items():
        has_no_default = one.default is inspect.Parameter.empty
        needs_value = one.option.required or (has_no_default and not one.takes_none)
        if (has_no_default and name not in values) or (needs_value and values.get(name) is None):
            raise ArgumentError(f"{argument(name)} is missing. {one.option.help}")
    return values


def _is_method_parameter(name: str) -> bool:
    if name in MethodParameters.__annotations__ or name.startswith(CROSS_PREFIX):
        return True
    return any(name in method.params for method in all_methods().values())


def _advice(name: str, declared: Mapping[str, Keyword]) -> str:
    """A flag's name, or a keyword without its unit, is the likeliest slip."""
    flag = usual_flag(name)
    for one in declared.values():
        if flag in (*one.flags, usual_flag(one.name)):
            return f"did you mean {one.name!r}?"
    if name == "device" and "port" in declared:
        return "did you mean 'port'?"
    if name in SHARED:
        return "this call does not take it"
    parameters = MethodParameters.__annotations__ if "params" in declared else {}
    return suggest(name, [*declared, *parameters], "`help` lists the call's keywords")


def _with_keywords(signature: inspect.Signature, shared: Iterable[Keyword]) -> inspect.Signature:
    """With the shared keywords listed, for `help` and for the completion of interactive shells."""
    parameters = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    listed = [
        inspect.Parameter(one.name, inspect.Parameter.KEYWORD_ONLY, default=one.default) for one in shared
    ]
    if listed:
        parameters[-1:-1] = listed
    return signature.replace(parameters=parameters)
