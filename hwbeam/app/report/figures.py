"""Where plots are drawn: on a user's axes, or in a file that is reproducible and marked as hwbeam's."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hwbeam.base.errors import InputError
from hwbeam.base.text import printable
from hwbeam.base.writing import MARK

PLOT_KINDS = (
    "angle",
    "u",
    "polar",
    "weights",
    "uv",
    "azimuth",
    "3d",
    "layout",
    "zeros",
    "coarray",
    "band",
    "discriminator",
)
_METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": MARK},
    "svg": {"Creator": MARK, "Date": None},
    "pdf": {"Creator": MARK, "CreationDate": None},
}
_TEXT_STAYS_TEXT: Any = {"text.parse_math": False}
_STYLE = {
    **_TEXT_STAYS_TEXT,
    "svg.hashsalt": "hwbeam",
    "axes.grid": True,
    "grid.alpha": 0.3,
    "legend.fontsize": "small",
    "figure.constrained_layout.use": True,
}
_SIZE_INCHES = (9, 5)


class Canvas:
    """A whole figure, or the place that a user's axes take in theirs. A plot asks it once for its panels."""

    def __init__(self, figure: Any, given_axes: Any = None) -> None:
        self.figure = figure
        self._given = given_axes
        self.axes: list[Any] = []

    def panels(
        self,
        rows: int = 1,
        columns: int = 1,
        *,
        count: int | None = None,
        inches: tuple[float, float] | None = None,
        height_ratios: Sequence[float] | None = None,
        width_ratios: Sequence[float] | None = None,
        projection: str | None = None,
    ) -> list[Any]:
        """Row by row. A user's axes become the first panel, and share their place with the others."""
        given = self._given
        ratios = {"height_ratios": height_ratios, "width_ratios": width_ratios}
        count = count or rows * columns
        if given is None:
            if inches is not None:
                self.figure.set_size_inches(*inches)
            cells = self.figure.add_gridspec(rows, columns, **ratios)
        elif given.name != (projection or "rectilinear"):
            raise InputError(f"this plot needs axes with the projection {projection or 'rectilinear'!r}")
        elif count > 1:
            if given.get_subplotspec() is None:
                raise InputError(
                    f"this plot has {count} panels; give axes from `subplots`, which it can divide"
                )
            cells = given.get_subplotspec().subgridspec(rows, columns, **ratios)
            given.set_subplotspec(cells[0])
        self.axes = [] if given is None else [given]
        self.axes += [
            self.figure.add_subplot(cells[index], projection=projection)
            for index in range(len(self.axes), count)
        ]
        return self.axes

    def title(self, text: str) -> None:
        if self._given is None:
            self.figure.suptitle(printable(text))
        elif not self._given.get_title():
            self._given.set_title(printable(text), fontsize="medium")

    def legend(self, axes: Any, title: str | None = None, most: int | None = None) -> None:
        handles, labels = _entries([axes])
        if self._given is None:
            self.figure.legend(handles[:most], labels[:most], loc="outside right center", title=title)
        else:
            axes.legend(handles[:most], labels[:most], title=title, fontsize="small")

    def legend_below(self) -> None:
        """One for all the panels of a whole figure."""
        self.figure.legend(*_entries(self.axes), loc="outside lower center", ncols=5, frameon=False)

    def colorbar(self, image: Any, label: str, shrink: float = 1.0) -> None:
        self.figure.colorbar(image, ax=self.axes, label=label, shrink=shrink)


def _entries(panels: Sequence[Any]) -> tuple[list[Any], list[str]]:
    """A legend's handles and labels. Lines of one colour and label share an entry."""
    entries: dict[tuple[str, str], Any] = {}
    for axes in panels:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            colour = handle.get_color() if hasattr(handle, "get_color") else None
            entries.setdefault((label, str(colour)), handle)
    keys = sorted(entries, key=lambda key: " limit, " in key[0])  # the limits follow the curves
    return [entries[key] for key in keys], [label for label, _ in keys]


Drawing = Callable[[Canvas], None]


def plot_format(path: Path) -> str:
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in _METADATA:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    return suffix


def draw_to_bytes(draw: Drawing, format: str) -> bytes:
    from matplotlib import style
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    with style.context(["default", _STYLE]):
        figure = Figure(figsize=_SIZE_INCHES)
        draw(Canvas(figure))
        figure.savefig(buffer, format=format, dpi=120, metadata=_METADATA[format])
    return buffer.getvalue()


def draw_on_axes(draw: Drawing, axes: Any) -> Any:
    """With no axes, in a new pyplot figure. A user's axes keep the user's style. Returns the first panel."""
    import matplotlib

    with matplotlib.rc_context(_STYLE if axes is None else _TEXT_STAYS_TEXT):
        if axes is None:
            from matplotlib import pyplot

            canvas = Canvas(pyplot.figure(figsize=_SIZE_INCHES))
        else:
            canvas = Canvas(axes.figure, axes)
        draw(canvas)
    return canvas.axes[0]
