"""From a call's keywords to one request for each method."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hwbeam.app.job.keywords import DesignOptions
from hwbeam.app.job.setup import plain, plain_values
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import pairs
from hwbeam.base.text import key_values
from hwbeam.base.tomlfile import validate
from hwbeam.beams.synthesis.axes import CROSS_PREFIX
from hwbeam.beams.synthesis.interference import sample_covariance
from hwbeam.beams.synthesis.registry import INPUTS, Method, get_method
from hwbeam.beams.synthesis.spec import angle_texts, plain_angles
from hwbeam.beams.synthesis.weights import fit_weights
from hwbeam.files.beams import BeamEntry

_FOR_EVERY_METHOD = ("null_order", "null_depth_db", "correct")
_IMPLIED_METHODS = {
    "weights": "weights",
    "mask": "least-squares",
    **dict.fromkeys(("interferer", "covariance", "samples"), "mvdr"),
}


def beam_entries(options: DesignOptions, array: Array) -> list[BeamEntry]:
    """A keyword goes to the methods that take it, or to all of them if none does, so that it is refused."""
    for name in () if options.given("nulls_deg") else options.given("null_order", "null_depth_db"):
        warn(f"{argument(name)} has no effect without {argument('nulls_deg')}")
    if options.correct is not None and array.is_ideal:
        warn(f"{argument('correct', options.correct)} has no effect, as the array has no element patterns")
    options.refuse(["samples"] if options.given("covariance") else [], f"{argument('covariance')} is given")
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

    for name in options.given(*INPUTS):
        values = _input(name, getattr(options, name), array)
        for entry in takers(lambda method, own, key: key in method.inputs, INPUTS[name]):
            entry |= values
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
    implied = (_IMPLIED_METHODS.get(INPUTS[name]) for name in options.given(*INPUTS)[::-1])
    return [next(filter(None, implied), "uniform")]


def _request(text: str) -> tuple[str, Method, dict[str, str]]:
    """From NAME or NAME:KEY=VALUE:KEY=VALUE: the beam's label, its method, and its own parameters."""
    name, *own = re.split(r":(?=[A-Za-z][\w-]*=)", text)
    method = get_method(name)
    return text if own else method.name, method, key_values(own)


def _input(name: str, value: Any, array: Array) -> dict[str, Any]:
    """A keyword's value, as the keys of a design file."""
    if name == "interferers":
        return {name: _interferer_texts(value, array)}
    if isinstance(value, str | os.PathLike):
        return {name: os.fspath(value)}
    try:
        if name == "mask":
            rows = np.column_stack(list(value.values())).astype(float).tolist()
            return {name: {"columns": list(value), "rows": rows}}
        if name not in ("weights", "covariance", "samples"):
            return {name: plain(value)}
        numbers = np.asarray(value, complex)
    except (ValueError, TypeError, AttributeError) as error:
        form = "a mapping of equally long columns" if name == "mask" else "complex numbers"
        raise InputError(f"{argument(name)} is a file or {form}") from error
    if name == "weights":
        return {name: [pairs(beam) for beam in fit_weights(numbers, array)]}
    covariance, snapshots = sample_covariance(numbers, len(array)) if name == "samples" else (numbers, None)
    if covariance.ndim != 2:
        raise InputError(f"{argument(name)} is a file or a square matrix")
    return {"covariance": [pairs(row) for row in covariance], "snapshots": snapshots}


def _interferer_texts(given: Any, array: Array) -> list[str]:
    """From texts, or from (direction, INR) pairs or a mapping of them."""
    items = plain_angles(given.items() if isinstance(given, Mapping) else given)
    if not isinstance(items, list) or (len(items) == 2 and isinstance(items[1], float)):
        items = [items]
    texts = []
    for item in items:
        if isinstance(item, list) and len(item) == 2 and isinstance(item[1], float):
            texts += [f"{place}:{item[1]:.12g}" for place in angle_texts(item[0], array)]
        else:
            texts.append(str(item))
    return texts
