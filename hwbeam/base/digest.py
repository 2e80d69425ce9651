"""A hash of what objects hold, which is the same on every processor and in every folder."""

import dataclasses
import hashlib
import inspect
import json
import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from pydantic import BaseModel

# Computed numbers differ between processors in their last digits, so they are rounded well above those.
_SCALAR_DIGITS = 10
_ARRAY_BITS = 24  # below the largest entry of an array
_ROUNDING_OFFSET = 0.31831  # keeps round numbers away from the edge between two steps
_NOISE = 1e-13  # what is left of a zero, such as sin(pi)
# These say where something came from or describe it to people, and change no result.
_PASSED_OVER = ("source", "sources", "description", "unconfirmed", "format_version")


def digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(_plain(values), sort_keys=True).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int | float):
        is_whole = isinstance(value, int) or value.is_integer()
        return int(value) if is_whole else _rounded(value)
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, np.ndarray | complex):
        return _of_array(np.asarray(value))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if inspect.isroutine(value) or isinstance(value, partial):  # the caller passes what it gives
        return None
    fields = {name: item for name, item in _fields(value).items() if name not in _PASSED_OVER}
    return [type(value).__name__, _plain(fields)]


def _rounded(value: float) -> float | str:
    if not math.isfinite(value):
        return str(value)
    rounded = float(f"{value:.{_SCALAR_DIGITS}g}") if abs(value) > _NOISE else 0.0
    return int(rounded) if rounded.is_integer() else rounded


def _of_array(values: np.ndarray) -> Any:
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag])
    values = values.astype(float)
    is_finite = np.isfinite(values)
    largest = max(float(np.abs(values[is_finite]).max(initial=0)), _NOISE * 2**_ARRAY_BITS)
    exponent = math.frexp(largest * (1 + _ROUNDING_OFFSET))[1]
    steps = np.floor(np.ldexp(np.where(is_finite, values, 0), _ARRAY_BITS - exponent) + _ROUNDING_OFFSET)
    return [values.shape, exponent, _plain(steps.astype("<i4").tobytes() + is_finite.tobytes())]


def _fields(value: Any) -> dict[str, Any]:
    """Without caches; and without defaults, so that a field which a later release adds changes no hash."""
    if isinstance(value, BaseModel):
        defaults = {name: field.default for name, field in type(value).model_fields.items()}
    elif dataclasses.is_dataclass(value):
        defaults = {field.name: field.default for field in dataclasses.fields(value)}
    else:
        names = [
            name for name in vars(value) if not isinstance(getattr(type(value), name, None), cached_property)
        ]
        defaults = dict.fromkeys(names)
    return {
        name: getattr(value, name)
        for name, one in defaults.items()
        if not _is_default(getattr(value, name), one)
    }


def _is_default(value: object, default: object) -> bool:
    if isinstance(value, list | tuple | dict):
        return not value
    return type(value) is type(default) and isinstance(value, str | int | float | None) and value == default
