"""Turns a result into compact JSON, and finds where two results differ.

A part of a result is named by its path, such as ``json.beams.0.ideal.weights``. Patterns take ``*``.
"""

import csv
import math
import re
import tomllib
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

import hwbeam

ANY = "..."  # stands for a value that must be there, and may change
DIGITS = 6
LONGEST_LIST = 32  # a longer one is kept as its length and evenly spaced items
MOST_WORDS = 3  # longer text is a message, which may be reworded
TABLE_SOURCES = {".c", ".h", ".v", ".vh", ".vhd", ".coe", ".mif", ".mem", ".hex", ".inc"}

# These hold messages, times, versions, noise, or hashes of floats whose last digit depends on the processor.
UNSTABLE = [
    "*.warnings",
    "*.created",
    "*.version",
    "*.format_version",
    "*calibration.id",
    "*calibration.file",
    "*.calibration_id",
    "json.id",
    "json.file",
    "*.measured.level_db",
]
RELATIVE_TOLERANCE = 1e-4
ABSOLUTE_TOLERANCE = 1e-5
DB_OR_DEG_TOLERANCE = 0.01  # the manual's accuracy of a metric
ROUNDING_FLOOR_DB = -120  # below it, the depth of a null is rounding error


def read_written(path):
    """What a program would take from a file. Of a picture, a page or a project, that it is there."""
    if path.suffix == ".toml":
        document = tomllib.loads(path.read_text(encoding="utf-8"))
        is_part = "kind" in document
        return {"words": None} | document if is_part else document  # new words would change what is sent
    if path.suffix == ".hwbt":
        return hwbeam.load_table(path)
    if path.suffix == ".csv":
        lines = [line for line in path.read_text(encoding="utf-8").splitlines() if not line.startswith("#")]
        header, *rows = csv.reader(lines)
        return {name: [_number(row[index]) for row in rows] for index, name in enumerate(header)}
    if path.suffix in TABLE_SOURCES and path.parts[0] == "tables":
        code = re.sub(r"/\*.*?\*/|(//|--|^;)[^\n]*", "", path.read_text(encoding="utf-8"), flags=re.S | re.M)
        return {"words": dict.fromkeys(re.findall(r"\b[A-Za-z_]\w*", code), 1), "numbers": _numbers_in(code)}
    return ANY


def _numbers_in(code):
    """As one text, so that every number counts. The hashes are compared in the JSON."""
    numbers = re.findall(r"-?\b\d[\w']*|\b[0-9A-Fa-f]{2,}\b", code)
    return ",".join(number for number in numbers if not re.fullmatch("0x[0-9A-F]{8}UL", number))


def _number(text):
    try:
        return float(text)
    except ValueError:
        return text


def compact(result, folder, only=()):
    """Plain data, without this machine's paths. With ``only``, the status and those paths alone."""
    if "error" in result:
        return {"status": result["status"], "error": _without_paths(result["error"], folder)}
    plain = _plain(result, "", folder)
    return _select(plain, [["status"], *(path.split(".") for path in only)]) if only else plain


def _plain(value, path, folder):
    if any(fnmatchcase(path, pattern) for pattern in UNSTABLE):
        return ANY
    if isinstance(value, hwbeam.Table):
        value = {"codes": value.codes, "fields": value.field_names, "frequency_hz": value.frequency_hz}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if path.endswith(".files") and isinstance(value, list):  # a later release may write more
        value = {_without_paths(name, folder): ANY for name in value}
    if isinstance(value, list | tuple) and len(value) > LONGEST_LIST:
        stride = math.ceil(len(value) / (LONGEST_LIST / 2))
        value = {"length": len(value)} | {index: value[index] for index in range(0, len(value), stride)}
    if isinstance(value, dict):
        return {str(key): _plain(item, f"{path}.{key}".lstrip("."), folder) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, f"{path}.{index}", folder) for index, item in enumerate(value)]
    if isinstance(value, float):
        return _rounded(value)
    if isinstance(value, str | Path):
        text = _without_paths(str(value), folder)
        return ANY if len(text.split()) > MOST_WORDS else text
    if value is None or isinstance(value, int):
        return value
    raise TypeError(f"{path} is a {type(value).__name__}; ask for its values")


def _rounded(value):
    if not math.isfinite(value):
        return str(value)
    if value.is_integer():
        return int(value)
    return float(f"{round(value, 9):.{DIGITS}g}") + 0.0


def _without_paths(text, folder):
    package = Path(hwbeam.__file__).parents[1]
    return text.replace(str(folder), "<folder>").replace(str(package), "<package>")


def _select(value, paths):
    if [] in paths:
        return value
    if isinstance(value, list):
        return [_select(item, [path[1:] for path in paths]) for item in value]
    if not isinstance(value, dict):
        return value
    rests = {key: [path[1:] for path in paths if fnmatchcase(key, path[0])] for key in value}
    return {key: _select(value[key], rest) for key, rest in rests.items() if rest}


def differences(then, now, path=""):
    """Yield the path, the old value and the new one, wherever they differ. New keys are no difference."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, item in then.items():
            inner = f"{path}.{key}".lstrip(".")
            if key in now:
                yield from differences(item, now[key], inner)
            else:
                yield inner, item, "missing"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, (old, new) in enumerate(zip(then, now, strict=True)):
            yield from differences(old, new, f"{path}.{index}")
    elif not _agree(then, now, path):
        yield path, then, now


def _agree(then, now, path):
    if then == ANY:
        return True
    # C may gain definitions at its end. In a memory file or a ROM, more numbers would be other contents.
    if path.endswith((".c.numbers", ".h.numbers")) and isinstance(now, str):
        return f"{now},".startswith(f"{then},")
    if type(then) not in (int, float) or type(now) not in (int, float):
        return then == now and type(then) is type(now)
    if isinstance(then, int) and isinstance(now, int):
        return then == now
    if "_db" in path and max(then, now) < ROUNDING_FLOOR_DB:
        return True
    tolerance = DB_OR_DEG_TOLERANCE if re.search("_db|_deg", path) else ABSOLUTE_TOLERANCE
    return math.isclose(then, now, rel_tol=RELATIVE_TOLERANCE, abs_tol=tolerance)
