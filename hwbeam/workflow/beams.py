"""From a call's keywords to one request for each method."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import pairs
from hwbeam.base.text import key_values
from hwbeam.base.tomlfile import validate
from hwbeam.files.beams import BeamEntry
from hwbeam.synthesis.axes import CROSS_PREFIX
from hwbeam.synthesis.registry import Method, get_method
from hwbeam.synthesis.spec import plain_angles
from hwbeam.synthesis.weights import fit_weights
from hwbeam.workflow.options import DesignOptions
from hwbeam.workflow.setup import plain, plain_values

_FOR_EVERY_METHOD = ("null_order", "null_depth_db", "correct")
# The keywords that only some methods take, under the names that those methods list as their `inputs`.
_INPUTS = {"sidelobe_db": "sidelobe", "mask": "mask", "weights": "weights", "weights_layout": "weights"}


def beam_entries(options: DesignOptions, array: Array) -> list[BeamEntry]:
    """A keyword goes to the methods that take it, or to all of them if none does, so that it is refused."""
    for name in () if options.given("nulls_deg") else options.given("null_order", "null_depth_db"):
        warn(f"{argument(name)} has no effect without {argument('nulls_deg')}")
    if options.correct is not None and array.is_ideal:
        warn(f"{argument('correct', options.correct)} has no effect, as the array has no element patterns")
    requests = [_request(text) for text in _method_texts(options)]
    shared = plain(options.params or {})
    common = plain_values(options, *_FOR_EVERY_METHOD)
    common |= {name: plain_angles(getattr(options, name)) for name in options.given("steer_deg", "nulls_deg")}
    entries: list[dict[str, Any]] = [
        {"method": method.name, "params": dict(own), **common} | ({"name": label} if own else {})
        for label, method, own in requests
    ]

    def takers(takes: Callable[[Method, Mapping[str, str], str], bool], key: str) -> list[dict[str, Any]]:
        chosen = [entry for entry, request in zip(entries, requests, strict=True) if takes(*request[1:], key)]
        return chosen or entries

    for name in options.given(*_INPUTS):
        value = _input(name, getattr(options, name), array)
        for entry in takers(lambda method, own, key: key in method.inputs, _INPUTS[name]):
            entry[name] = value
    for key, value in shared.items():
        chosen = takers(
            lambda method, own, key: key.startswith(CROSS_PREFIX) or key in method.all_params(shared | own),
            key,
        )
        if all(key in entry["params"] for entry in chosen):
            warn(f"the parameter {key}={value} has no effect, as each method has its own value for it")
        for entry in chosen:
            entry["params"].setdefault(key, value)
    return [validate(BeamEntry, entry) for entry in entries]


def _method_texts(options: DesignOptions) -> Sequence[str]:
    if options.method:
        return [options.method] if isinstance(options.method, str) else options.method
    return [
        "weights" if options.given("weights") else "least-squares" if options.given("mask") else "uniform"
    ]


def _request(text: str) -> tuple[str, Method, dict[str, str]]:
    """From NAME or NAME:KEY=VALUE:KEY=VALUE: the beam's label, its method, and its own parameters."""
    name, *own = re.split(r":(?=[A-Za-z][\w-]*=)", text)
    method = get_method(name)
    return text if own else method.name, method, key_values(own)


def _input(name: str, value: Any, array: Array) -> Any:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    try:
        if name == "weights":
            numbers = np.asarray(value, complex)
        elif name == "mask":
            return {
                "columns": list(value),
                "rows": np.column_stack(list(value.values())).astype(float).tolist(),
            }
        else:
            return plain(value)
    except (ValueError, TypeError, AttributeError) as error:
        form = "complex numbers" if name == "weights" else "a mapping of equally long columns"
        raise InputError(f"{argument(name)} is a file or {form}") from error
    return [pairs(beam) for beam in fit_weights(numbers, array)]
