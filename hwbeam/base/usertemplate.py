"""A user's own Jinja template, in a sandbox: plain data, and no files, no Python and no endless work."""

import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import FrameType
from typing import Any

from hwbeam.base.errors import InputError
from hwbeam.base.reading import MAX_FILE_BYTES
from hwbeam.base.templates import FILTERS

_MAX_STEPS = 30_000_000  # lines of the template's code and calls from it; about ten seconds
_MAX_POWER_BITS = 4096
_FILE_NAME = "<template>"


def render_users(path: Path, text: str, values: Mapping[str, Any]) -> str:
    """`path` names the template in messages."""
    import jinja2
    from jinja2.sandbox import ImmutableSandboxedEnvironment

    environment = ImmutableSandboxedEnvironment(
        loader=jinja2.DictLoader({}), undefined=jinja2.StrictUndefined, keep_trailing_newline=True
    )
    environment.filters.update(FILTERS)
    environment.intercepted_binops = frozenset(("*", "**"))
    environment.binop_table.update({"*": _times, "**": _power})
    pieces = []
    size = 0
    steps = 0

    def count(frame: FrameType, event: str, argument: object) -> Any:
        nonlocal steps
        steps += 1
        if steps > _MAX_STEPS:
            raise OverflowError("it takes too many steps")
        return count if frame.f_code.co_filename == _FILE_NAME else None

    tracer = sys.gettrace()
    try:
        template = environment.from_string(text)
        sys.settrace(count)
        for piece in template.generate(values):
            pieces.append(piece)
            if (size := size + len(piece)) > MAX_FILE_BYTES:
                raise OverflowError(f"it gives more than {MAX_FILE_BYTES // 2**20} MiB")
    except jinja2.TemplateNotFound as error:
        raise InputError(f"{path}: a template cannot include or import other files") from error
    except Exception as error:  # a template can fail in any way that Python can
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == _FILE_NAME
        ]
        line = getattr(error, "lineno", None) or (lines[-1] if lines else None)
        raise InputError(
            f"{path}{f', line {line}' if line else ''}: "
            f"{' '.join(str(error).split())[:200] or type(error).__name__}"
        ) from error
    finally:
        sys.settrace(tracer)
    return "".join(pieces)


def _times(left: Any, right: Any) -> Any:
    for items, times in ((left, right), (right, left)):
        size = len(items) if isinstance(items, str | list | tuple) else 0
        if isinstance(times, int) and (size * times > MAX_FILE_BYTES or times.bit_length() > _MAX_POWER_BITS):
            raise OverflowError("a product is too large")
    return left * right


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(base, int) and isinstance(exponent, int) and base.bit_length() * exponent > _MAX_POWER_BITS:
        raise OverflowError("a power is too large")
    return base**exponent
