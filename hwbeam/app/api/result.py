"""What every public call returns, and the bookkeeping that they share."""

import datetime
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec, Self, TypeVar

import numpy as np

from hwbeam.app.options.calls import checked, keywords_of
from hwbeam.app.report.figures import Canvas, draw_on_axes, draw_to_bytes, plot_format
from hwbeam.app.report.grid import Block
from hwbeam.app.report.outputs import Signature, check_outputs, is_repeated, warn_of_report_name
from hwbeam.app.report.page import Page, Picture, Reproduction
from hwbeam.base.arguments import explaining_arguments
from hwbeam.base.errors import InputError, recording_warnings
from hwbeam.base.paths import user_path
from hwbeam.base.reading import recording_inputs, recording_readings
from hwbeam.base.shell import from_environment
from hwbeam.base.writing import write_files

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Document = dict[str, Any]
FileMaker = Callable[[Path], str | bytes]
_LONGEST_ARGUMENT = 4000  # characters of each in a report's text of the call: about a printed page


@dataclass(frozen=True)
class _CallText:
    name: str = ""
    arguments: tuple[str, ...] = ()
    keywords: Mapping[str, str] = field(default_factory=dict)
    is_complete: bool = True  # whether the text holds every value, and so can be run

    @classmethod
    def of(cls, name: str, arguments: tuple[object, ...], keywords: Mapping[str, object]) -> Self:
        left_out: list[object] = []
        texts = tuple(_argument_text(value, left_out) for value in arguments)
        named = {key: _argument_text(value, left_out) for key, value in keywords.items()}
        return cls(name, texts, named, not left_out)

    def with_keywords(self, **values: object) -> Self:
        return replace(self, keywords={**self.keywords, **{key: repr(one) for key, one in values.items()}})

    def __str__(self) -> str:
        shown = [*self.arguments, *(f"{key}={text}" for key, text in self.keywords.items())]
        return f"hwbeam.{self.name}({', '.join(shown)})"


@dataclass
class _Record:
    call: _CallText = field(default_factory=_CallText)
    warnings: list[str] = field(default_factory=list)
    files_read: list[str] = field(default_factory=list)
    inputs: dict[Path, str] = field(default_factory=dict)  # the SHA-256 of each file that was read
    document: Document | None = None


class Result(ABC):
    """The base of what every call returns. It prints as the command does.

    Attributes
    ----------
    warnings : list of str
        The warnings that the call gave.
    files_read : list of str
        A line for each of your files that says how it was read.

    Methods
    -------
    to_dict, report, write

    Examples
    --------
    >>> result = hwbeam.label("SN-7", board="ula8", port="sim://")
    >>> result
    Port sim://: a SIMULATED board, not hardware; serial SN-7
    >>> result.to_dict()["device"]["serial"]
    'SN-7'
    """

    _command: ClassVar[str]  # its name, for the title of a report

    @property
    def warnings(self) -> list[str]:
        return list(self._record.warnings)

    @property
    def files_read(self) -> list[str]:
        return list(self._record.files_read)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain data: what the command prints with `--json`.

        Returns
        -------
        dict

        Examples
        --------
        >>> document = hwbeam.design(hwbeam.Array.grid(8), "chebyshev").to_dict()
        >>> round(document["beams"][0]["ideal"]["metrics"]["peak_sidelobe_db"])
        -30
        """
        document: Document = _as_json(self._document | {"warnings": self.warnings})
        return document | ({"files_read": self.files_read} if self.files_read else {})

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        date: str | datetime.date | None = None,
        operator: str | None = None,
    ) -> Path:
        """Write a self-contained HTML report. A file that hwbeam did not generate is never replaced.

        Parameters
        ----------
        path : str or path
            A name that ends in .pdf is refused: print the HTML file from a browser.
        date : str or datetime.date, optional
            The date to show, or "today". Without it the report has none, and is the same on any day.
        operator : str, optional
            Who made the test.

        Returns
        -------
        Path

        Examples
        --------
        >>> hwbeam.design(hwbeam.Array.grid(8), "taylor").report("taylor.html").name
        'taylor.html'
        """
        return self.write(report=path, date=date, operator=operator)[0]

    @explaining_arguments
    def write(
        self,
        *,
        command: str | None = None,
        date: str | datetime.date | None = None,
        operator: str | None = None,
        **paths: str | os.PathLike[str],
    ) -> list[Path]:
        """Write several files: all of them, or none.

        Parameters
        ----------
        command : str, optional
            What the report gives as the way to reproduce it. The default is the Python call.
            A `hwbeam flash` command gains the calibration that the call took from the store.
        date : str or datetime.date, optional
            For the report, as in `report`.
        operator : str, optional
            Likewise.
        **paths : str or path
            `report` (HTML), and where the result has them, `plot` (.png, .svg or .pdf), `table` (the image),
            `design` (a design file) and `csv`.

        Returns
        -------
        list of Path

        Examples
        --------
        >>> result = hwbeam.design("ula8", "hann", quantizer="round")
        >>> [path.name for path in result.write(table="hann.hwbt", design="hann.toml")]
        ['hann.hwbt', 'hann.toml']
        """
        signature = Signature.of(date, operator, has_report="report" in paths)
        makers: dict[str, FileMaker] = {
            "report": lambda path: self._html(command, signature),
            **self._files(),
        }
        if unknown := paths.keys() - makers.keys():
            raise InputError(f"this result has no {min(unknown)!r} file; it has {', '.join(makers)}")
        named = {kind: user_path(path) for kind, path in paths.items()}
        check_outputs(named)
        with self._recording():
            contents = {path: makers[kind](path) for kind, path in named.items()}
            if "report" in named:  # only now, so that the report does not hold the warning
                warn_of_report_name(named["report"])
            return write_files(contents)

    def finishing(self) -> AbstractContextManager[None]:
        """Around what a command still does after its call, such as writing files."""
        return nullcontext()

    def prepare(self) -> None:
        """Do now whatever work would otherwise wait for the result's first use."""
        _ = self._document

    @abstractmethod
    def summary(self) -> list[Block]:
        """The lines and tables that the command prints."""

    def __repr__(self) -> str:
        from hwbeam.app.report.terminal import as_text

        blocks = self.summary()  # it may still read a file
        return as_text([*self.files_read, *blocks])

    def __str__(self) -> str:
        return repr(self)

    @abstractmethod
    def _describe(self) -> Document:
        """The command's JSON, without the warnings."""

    def _html(self, command: str | None, signature: Signature) -> str:
        page = self._page()  # it may still read a file, or warn
        reproduction = replace(self._reproduction(command), inputs=self._record.inputs)
        return page.html(reproduction, signature, self.warnings)

    def _page(self) -> Page:
        return self._summary_page()

    def _summary_page(self, *pictures: Picture) -> Page:
        from hwbeam.app.report.provenance import summary_page

        return summary_page(self._command, self._document, self.summary(), pictures)

    def _reproduction(self, command: str | None) -> Reproduction:
        if command:
            return Reproduction(command)
        return Reproduction(str(self._record.call), self._record.call.is_complete)

    def _files(self) -> dict[str, FileMaker]:
        return {}

    @property
    def _document(self) -> Document:
        if self._record.document is None:
            with self._recording():
                self._record.document = self._describe()
        return self._record.document

    @property
    def _record(self) -> _Record:
        # Made on first use, as some results are also lists or records that bring their own constructor.
        if getattr(self, "_kept", None) is None:
            self._kept: Any = _Record()
        record: _Record = self._kept
        return record

    @contextmanager
    def _recording(self) -> Iterator[None]:
        record = self._record
        with (
            recording_warnings(record.warnings),
            recording_readings(record.files_read),
            recording_inputs(record.inputs),
        ):
            yield


class PlottableResult(Result):
    """A `Result` that can be drawn.

    Methods
    -------
    plot

    Examples
    --------
    >>> isinstance(hwbeam.design("ula8"), hwbeam.PlottableResult)
    True
    """

    def plot(self, ax: "Axes | None" = None, kind: str | None = None) -> "Axes":
        """Draw the result with Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. A plot of several panels divides its place. The default is a new pyplot figure.
        kind : str, optional
            For beams: one of `choices("plot_kind")`, such as "angle", "polar" or "weights".

        Returns
        -------
        matplotlib.axes.Axes
            The first panel.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> ax = Figure().add_subplot()
        >>> hwbeam.design(hwbeam.Array.grid(8), "taylor").plot(ax) is ax
        True
        """
        with self._recording():
            axes: Axes = draw_on_axes(lambda canvas: self._draw_kind(canvas, kind), ax)
        return axes

    def _draw_kind(self, canvas: Canvas, kind: str | None) -> None:
        if kind is not None:
            raise InputError(f"this result has only one plot, so it takes no kind such as {kind!r}")
        self._draw(canvas)

    def _draw(self, canvas: Canvas) -> None:
        self._draw_kind(canvas, None)

    def _page(self) -> Page:
        return self._summary_page(Picture("Overview.", draw_to_bytes(self._draw, "svg")))

    def _files(self) -> dict[str, FileMaker]:
        return {"plot": lambda path: draw_to_bytes(self._draw, plot_format(path))}


Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned", bound=Result)


def public_call(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """As `checked`. The result also keeps the call's warnings, and its text for the report."""
    checked_function = checked(function)

    @wraps(checked_function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        texts: list[str] = []
        files_read: list[str] = []
        inputs: dict[Path, str] = {}
        with recording_warnings(texts), recording_readings(files_read), recording_inputs(inputs):
            result = checked_function(*arguments, **keywords)
        result._record.warnings[:] = texts
        result._record.files_read[:] = files_read
        result._record.inputs |= inputs
        declared = keywords_of(function)
        repeated = {name: one for name, one in keywords.items() if is_repeated(name, declared.get(name))}
        result._record.call = _CallText.of(function.__name__, arguments, repeated).with_keywords(
            **_from_environment(declared, len(arguments), keywords)
        )
        return result

    return call


def _from_environment(declared: Collection[str], by_position: int, given: Mapping[str, object]) -> Document:
    """What the environment gave in place of a keyword, for a report to write out."""
    named = {*list(declared)[:by_position], *given}
    if "device" in named:
        named.add("port")
    values = {name: from_environment(f"HWBEAM_{name.upper()}") for name in ("port", "bench")}
    return {name: value for name, value in values.items() if value and name in declared and name not in named}


def _argument_text(value: object, left_out: list[object]) -> str:
    """An object is named by its class, since its repr may hold an address, and a report is reproducible."""
    text = None
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, np.ndarray | np.generic) and value.size <= _LONGEST_ARGUMENT:
        value = value.tolist()
    if isinstance(value, str | int | float | complex | range | None):
        text = repr(value)
    elif isinstance(value, dict):
        text = (
            "{" + ", ".join(f"{key!r}: {_argument_text(item, left_out)}" for key, item in value.items()) + "}"
        )
    elif isinstance(value, list | tuple) and len(value) <= _LONGEST_ARGUMENT:
        items = ", ".join(_argument_text(item, left_out) for item in value)
        text = f"[{items}]" if isinstance(value, list) else f"({items}{',' if len(value) == 1 else ''})"
    if text is not None and len(text) <= _LONGEST_ARGUMENT:
        return text
    left_out.append(value)
    return f"<{type(value).__name__}>"


def _as_json(value: Any) -> Any:
    """A copy in JSON's own types. JSON has no NaN or infinity, so those become None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return _as_json(value.tolist()) if isinstance(value, np.ndarray | np.generic) else value
