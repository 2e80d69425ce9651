"""Matplotlib figures as file contents: reproducible, marked as ours, and with users' text left as text."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hwbeam.base.errors import InputError
from hwbeam.base.writing import MARK

_METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": MARK},
    "svg": {"Creator": MARK, "Date": None},
    "pdf": {"Creator": MARK, "CreationDate": None},
}
_STYLE = {
    "text.parse_math": False,
    "svg.hashsalt": "hwbeam",
    "axes.grid": True,
    "grid.alpha": 0.3,
    "legend.fontsize": "small",
    "figure.constrained_layout.use": True,
}


def plot_format(path: Path) -> str:
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in _METADATA:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    return suffix


@contextmanager
def drawing() -> Iterator[Any]:
    """A blank figure. Draw and render it within the block."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]):
        yield Figure(figsize=(9, 5))


def to_bytes(figure: Any, format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format, dpi=120, metadata=_METADATA[format])
    return buffer.getvalue()
