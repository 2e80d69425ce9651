"""Checking a job's output options before the work, so that none of it is lost to a bad file name."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from hwbeam.app.options.declaration import Keyword
from hwbeam.app.report.figures import plot_format
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.writing import check_writable

_HTML_SUFFIXES = ("", ".html", ".htm")  # a name without one claims no other format
_OF_ONE_RUN = ("report", "date", "operator", "record", "progress")
_LONGEST_SIGNATURE = 200  # characters; the date stands at the top of every printed page


@dataclass(frozen=True)
class Signature:
    """When and by whom. Both are the user's own text."""

    date: str = ""
    operator: str = ""

    @classmethod
    def of(cls, date: object, operator: object, has_report: bool) -> Self:
        if isinstance(date, str) and date.strip().lower() == "today":
            date = datetime.date.today()
        if isinstance(date, datetime.datetime):
            date = date.isoformat(" ", "minutes")
        elif isinstance(date, datetime.date):
            date = date.isoformat()
        texts = {}
        for name, value in (("date", date), ("operator", operator)):
            if value is None:
                continue
            if not has_report:
                raise InputError(f"{argument(name)} is for a report, and none is asked for")
            if not isinstance(value, str):
                raise InputError(f"{argument(name)} is text, not {value!r}")
            if len(value) > _LONGEST_SIGNATURE:
                raise InputError(f"{argument(name)} takes at most {_LONGEST_SIGNATURE} characters")
            texts[name] = value.strip()
        return cls(**texts)


def is_repeated(name: str, keyword: Keyword | None) -> bool:
    """Whether a report's command holds this option. It must not replace the recording of the test itself."""
    return name not in _OF_ONE_RUN and not (keyword and keyword.option.must_be_new)


def check_outputs(paths: Mapping[str, Path]) -> None:
    """The keys say what each file is, as in `Result.write`."""
    if "report" in paths:
        _refuse_pdf(paths["report"])
    for path in paths.values():
        check_writable(path)
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise InputError("two outputs have the same file name; give each its own")
    if "plot" in paths:
        plot_format(paths["plot"])


def _refuse_pdf(path: Path) -> None:
    name = path.name.rstrip(". ")  # Windows drops those
    if name.lower().endswith(".pdf"):
        stem = name[: -len(".pdf")].removesuffix(".html") or "report"
        raise InputError(
            f"{path}: a report is HTML, and hwbeam cannot write it as a PDF; "
            f"name it {stem}.html, open that in a browser, and print it to PDF"
        )


def warn_of_report_name(path: Path) -> None:
    """Earlier releases took any name, so these are still written."""
    if path.suffix.lower() not in _HTML_SUFFIXES:
        warn(f"{path} holds HTML, whatever its name says; end the name in .html, so that a browser opens it")
