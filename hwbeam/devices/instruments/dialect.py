"""SCPI dialects: the commands of one family of analysers, as a file. docs/instruments.md has the keys."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hwbeam.base.errors import InputError, suggest
from hwbeam.base.tomlfile import Section, read_toml, validate
from hwbeam.devices.instruments.benchfile import Line, is_dialect_file

DIALECT_FORMAT_VERSION = 1
DEFAULT_DIALECTS = {"scpi-vna": "pna", "scpi-spectrum": "spectrum"}

_SHIPPED = Path(__file__).parent / "dialects"

LineOrNothing = Annotated[str, Field(pattern=r"^[ -~]{0,200}$")]


class Setting(Section):
    """It is read before it is changed, and put back at the end."""

    command: Line
    value: Line
    query: Line | None = None  # by default the command and a question mark
    otherwise: Line | None = None  # what is put back if the instrument does not answer the query
    ensures: Line | None = None  # makes it optional: the warning says that this could not be checked


class Traces(Section):
    """How to find the trace that measures a parameter. One of the first three queries lists the traces."""

    # Gives each trace's name and then its parameter. Of several queries, the first that is answered counts.
    catalog: Line | Annotated[list[Line], Field(min_length=1)] | None = None
    names: Line | None = None
    count: Line | None = None  # the traces are numbered from 1
    parameter: Line | None = None
    selected: Line | None = None
    select: Line | None = None
    select_first: Line | None = None  # for an instrument that lists no traces, and has none selected

    @model_validator(mode="after")
    def _can_list_them(self) -> Self:
        lists = sum(one is not None for one in (self.catalog, self.names, self.count))
        if lists != 1 or (self.catalog is None) == (self.parameter is None):
            raise ValueError("give catalog, or else parameter with one of names and count")
        return self


class Dialect(Section):
    format_version: int = DIALECT_FORMAT_VERSION
    kind: Literal["scpi-vna", "scpi-spectrum"]
    models: list[Line] = Field(default_factory=list)  # pieces of the answer to *IDN?
    errors: LineOrNothing = ":SYST:ERR?"
    setup: list[Line] = Field(default_factory=list)
    restore: list[Line] = Field(default_factory=list)
    settings: list[Setting] = Field(default_factory=list)
    centre: Line
    span: Line
    points: Line | None = None
    max_points: int = Field(default=401, ge=11, le=100_001)
    traces: Traces | None = None
    trigger: list[Line]
    finished: LineOrNothing = "*OPC?"
    before_query: list[Line] = Field(default_factory=list)
    query: Line
    has_frequencies: bool = False  # whether each point of the answer starts with its frequency


def shipped_dialects() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_dialect(name: str) -> Dialect:
    """A shipped one by its name, or a user's by its path."""
    path = Path(name) if is_dialect_file(name) else _shipped_path(name)
    return validate(Dialect, _document(path), f"{path}: ")


def dialect_for(identity: str, kind: str) -> str:
    """The name of the shipped dialect for an instrument, by its answer to *IDN?."""
    identity = identity.lower().replace(", ", ",")
    for name in shipped_dialects():
        dialect = load_dialect(name)
        if dialect.kind == kind and any(model.lower() in identity for model in dialect.models):
            return name
    return DEFAULT_DIALECTS[kind]


def _shipped_path(name: str) -> Path:
    known = shipped_dialects()
    if name.lower() not in known:
        advice = suggest(name, known, f"choose from {', '.join(known)}, or name a .toml file")
        raise InputError(f"unknown dialect {name!r}; {advice}")
    return _SHIPPED / f"{name.lower()}.toml"


def _document(path: Path) -> dict[str, Any]:
    """Each key replaces that of the shipped dialect which the file is based on."""
    document = read_toml(path, DIALECT_FORMAT_VERSION)
    base = document.pop("based_on", None)
    return document if base is None else _document(_shipped_path(str(base))) | document
