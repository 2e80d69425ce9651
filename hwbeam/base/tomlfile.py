"""Versioned TOML files, validated against a model, with errors that name the key."""

import copy
import re
import tomllib
import typing
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from hwbeam.base.errors import InputError, suggest
from hwbeam.base.reading import BACKSLASH_ADVICE, read_text

_LONGEST_KEPT = 2**15  # characters: boards and parts are shorter, and are loaded again and again
_parse_once = lru_cache(maxsize=64)(tomllib.loads)


class Section(BaseModel):
    """A table of a file: no unknown keys, no text where a number belongs, no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


SectionT = TypeVar("SectionT", bound=Section)


def load_toml(path: Path, model: type[SectionT], newest_version: int) -> SectionT:
    return validate(model, read_toml(path, newest_version), f"{path}: ")


def read_toml(path: Path, newest_version: int) -> dict[str, Any]:
    try:
        document = _parse(read_text(path, holds_names=True))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_advice(error)}") from error
    if not document:
        raise InputError(f"{path} is empty")
    version = document.get("format_version")
    if isinstance(version, int) and not 1 <= version <= newest_version:
        raise InputError(
            f"{path} has format_version {version}, and this hwbeam reads 1 to {newest_version}; "
            "upgrade hwbeam or correct the file"
        )
    return document


def _parse(text: str) -> dict[str, Any]:
    """The caller may change the result."""
    return copy.deepcopy(_parse_once(text)) if len(text) <= _LONGEST_KEPT else tomllib.loads(text)


def _advice(error: Exception) -> str:
    is_escape = re.match("Invalid hex value|Unescaped '.' in a string|Escaped character", str(error))
    return f"; {BACKSLASH_ADVICE}" if is_escape else ""


def dump_toml(document: Mapping[str, Any]) -> str:
    """With each list of numbers or angles on one line."""
    import tomli_w

    def on_one_line(match: re.Match[str]) -> str:
        return "[" + " ".join(match[1].split()).rstrip(",") + "]"

    return re.sub(r"\[\n((?: +[-+.,:@\"\de]+,\n)+) *\]", on_one_line, tomli_w.dumps(document))


def validate(model: type[SectionT], document: Mapping[str, Any], prefix: str = "") -> SectionT:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        corrected = copy.deepcopy(dict(document))
        if sum(
            _correct_letter_case(corrected, one) for one in error.errors() if one["type"] == "literal_error"
        ):
            return validate(model, corrected, prefix)
        # A misspelt key also shows up as a missing one; the misspelling is the cause.
        problem = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        raise InputError(prefix + _explain(model, problem)) from error


def _correct_letter_case(holder: Any, problem: Mapping[str, Any]) -> bool:
    """A keyword may be typed in any letter case. Returns whether that was the problem."""
    keywords = {word.lower(): word for word in re.findall("'(.*?)'", problem["ctx"]["expected"])}
    typed = problem["input"]
    if isinstance(typed, str) and typed.lower() in keywords:
        for step in problem["loc"]:
            if isinstance(holder, dict) and step not in holder:  # it names a member of a union
                continue
            if isinstance(holder[step], str):
                holder[step] = keywords[typed.lower()]
                return True
            holder = holder[step]
    return False


def _explain(model: type[Section], problem: Mapping[str, Any]) -> str:
    owner = model
    key = ""
    name = ""
    current: type[Section] | None = model
    for step in problem["loc"]:
        if isinstance(step, int):
            key += f"[{step}]"
        elif current is not None:  # past the last section, a step only names a member of a union
            owner = current
            name = step
            key = f"{key}.{step}".lstrip(".")
            field = current.model_fields.get(step)
            current = _section_in(field.annotation) if field else None
    if problem["type"] == "extra_forbidden":
        return f"unknown key {key!r}; {suggest(name, owner.model_fields)}"
    if problem["type"] == "missing":
        return f"the key {key!r} is missing"
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}".removeprefix(": ")
    return f"{key} = {problem['input']!r:.60}: {problem['msg'][0].lower()}{problem['msg'][1:]}"


def _section_in(annotation: Any) -> type[Section] | None:
    if typing.get_origin(annotation) is None:
        return annotation if isinstance(annotation, type) and issubclass(annotation, Section) else None
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)
