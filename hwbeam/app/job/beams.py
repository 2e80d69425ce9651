"""From a call's keywords to one request for each method."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hwbeam.app.job.array_keys import plain
from hwbeam.app.options.keywords import Keywords
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import pairs
from hwbeam.base.text import key_values
from hwbeam.base.tomlfile import validate
from hwbeam.beams.synthesis.axes import CROSS_PREFIX
from hwbeam.beams.synthesis.masktable import without_gaps
from hwbeam.beams.synthesis.registry import INPUTS, Method, get_method
from hwbeam.beams.synthesis.spec import angle_texts, plain_angles
from hwbeam.beams.synthesis.weights import fit_weights
from hwbeam.files.beams import SAMPLING_KEYS, BeamEntry

_FOR_EVERY_METHOD = ("null_order", "null_depth_db", "correct")
_IMPLIED_METHODS = {
    "weights": "weights",
    "mask": "least-squares",
    **dict.fromkeys(("interferer", "covariance", "samples"), "mvdr"),
}


def beam_entries(keywords: Keywords, array: Array, frequencies_hz: Sequence[float]) -> list[BeamEntry]:
    """A keyword goes to the methods that take it, or to all of them if none does, so that it is refused."""
    _check_keywords(keywords, array)
    requests = [method_request(text) for text in _method_texts(keywords)]
    params = plain(keywords["params"] or {})
    common = {name: plain(keywords[name]) for name in keywords.given(*_FOR_EVERY_METHOD)}
    for name in keywords.given("steer_deg", "nulls_deg"):
        common[name] = listed_angles(name, keywords[name], array)
    entries: list[dict[str, Any]] = [
        {"method": method.name, "params": dict(own), **common} | ({"name": label} if own else {})
        for label, method, own in requests
    ]

    def takers(takes: Callable[[Method, Mapping[str, str], str], bool], key: str) -> list[dict[str, Any]]:
        chosen = [entry for entry, request in zip(entries, requests, strict=True) if takes(*request[1:], key)]
        return chosen or entries

    def takes_parameter(method: Method, own: Mapping[str, str], key: str) -> bool:
        return key.startswith(CROSS_PREFIX) or key in method.all_params(params | own)

    for name, values in _inputs(keywords, array, frequencies_hz).items():
        for entry in takers(lambda method, own, key: method.reads(key, params | own), INPUTS[name]):
            entry |= values
    for key, value in params.items():
        chosen = takers(takes_parameter, key)
        if all(key in entry["params"] for entry in chosen):
            warn(f"the parameter {key}={value} has no effect, as each method has its own value for it")
        for entry in chosen:
            entry["params"].setdefault(key, value)
    return [validate(BeamEntry, entry) for entry in entries]


def listed_angles(name: str, given: Any, array: Array) -> Any:
    """As a `BeamSpec` holds them. On a plane, two numbers in a list are one direction, and in a range two."""
    angles = plain_angles(given)
    is_pair = array.planar and isinstance(angles, list) and list(map(type, angles)) == [float, float]
    if not is_pair or isinstance(given, list | tuple):
        return angles
    theta, phi = angles
    if isinstance(given, range):
        return [[theta], [phi]]
    warn(
        f"{argument(name)} is read as the one direction theta = {theta:g}, phi = {phi:g}; write that as a "
        f"tuple, and two directions as [({theta:g}, 0), ({phi:g}, 0)]"
    )
    return angles


def _check_keywords(keywords: Keywords, array: Array) -> None:
    if not keywords.given("nulls_deg"):
        for name in keywords.given("null_order", "null_depth_db"):
            warn(f"{argument(name)} has no effect without {argument('nulls_deg')}")
    if keywords.given("correct") and array.is_ideal:
        warn(
            f"{argument('correct', keywords['correct'])} has no effect, as the array has no element patterns"
        )
    if keywords.given("covariance"):
        keywords.refuse(["samples"], f"{argument('covariance')} is given")


def method_names(keywords: Keywords) -> list[str]:
    given = keywords["method"]
    if given is None or (isinstance(given, str) and not given):
        return []
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            f"{argument('method')} is a name that `hwbeam methods` lists; "
            f"give your own weights as {argument('weights')}"
        )
    return names


def _method_texts(keywords: Keywords) -> Sequence[str]:
    if names := method_names(keywords):
        return names
    implied = (_IMPLIED_METHODS.get(INPUTS[name]) for name in keywords.given(*INPUTS)[::-1])
    return [next(filter(None, implied), "uniform")]


def method_request(text: str) -> tuple[str, Method, dict[str, str]]:
    """From NAME or NAME:KEY=VALUE:KEY=VALUE: the beam's label, its method, and its own parameters."""
    name, *own = re.split(r":(?=[A-Za-z][\w-]*=)", text)
    method = get_method(name)
    return text if own else method.name, method, key_values(own)


def _inputs(keywords: Keywords, array: Array, frequencies_hz: Sequence[float]) -> dict[str, dict[str, Any]]:
    """For each keyword, the keys of a design file. Samples that are in no file become their covariance."""
    names = keywords.given(*INPUTS)
    samples = keywords["samples"]
    if samples is None or isinstance(samples, str | os.PathLike):
        return {name: _input(name, keywords[name], array) for name in names}
    from hwbeam.files.covariance import covariance_of_samples

    covariance, snapshots = covariance_of_samples(
        samples, array, frequencies_hz, keywords["sample_rate_hz"], keywords["sample_format"]
    )
    others = [name for name in names if name not in ("samples", *SAMPLING_KEYS)]
    measured = {"covariance": [pairs(row) for row in covariance], "snapshots": snapshots}
    return {name: _input(name, keywords[name], array) for name in others} | {"samples": measured}


def _input(name: str, value: Any, array: Array) -> dict[str, Any]:
    """A keyword's value, as the keys of a design file."""
    if name == "interferers":
        return {name: _interferer_texts(value, array)}
    if isinstance(value, str | os.PathLike):
        return {name: os.fspath(value)}
    try:
        if name == "mask":
            columns = [without_gaps(str(key), np.asarray(column, float)) for key, column in value.items()]
            rows = np.column_stack(columns).tolist()
            return {name: {"columns": list(value), "rows": rows}}
        if name not in ("weights", "covariance"):
            return {name: plain(value)}
        numbers = np.asarray(value, complex)
    except (ValueError, TypeError, AttributeError) as error:
        form = "a mapping of equally long columns" if name == "mask" else "complex numbers"
        raise InputError(f"{argument(name)} is a file or {form}") from error
    if name == "weights":
        return {name: [pairs(beam) for beam in fit_weights(numbers, array)]}
    if numbers.ndim != 2:
        raise InputError(f"{argument(name)} is a file or a square matrix")
    return {"covariance": [pairs(row) for row in numbers], "snapshots": None}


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
