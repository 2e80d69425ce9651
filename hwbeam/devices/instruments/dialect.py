"""SCPI dialects: the commands of one family of instruments, as a file. docs/instruments.md has the keys."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hwbeam.base.errors import InputError, suggest
from hwbeam.base.tomlfile import Section, read_toml, validate
from hwbeam.devices.instruments.benchfile import Line, is_dialect_file

DIALECT_FORMAT_VERSION = 2
DEFAULT_DIALECTS = {"scpi-vna": "pna", "scpi-spectrum": "spectrum", "scpi-power": "keysight-power"}

_SHIPPED = Path(__file__).parent / "dialects"
_PREFERABLE = ("settings", "trigger", "finished")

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


class Preferred(Section):
    """Keys that replace the dialect's own, for an instrument that answers `query`."""

    query: Line
    answers: list[Line] = Field(default_factory=list)  # if there are any, it must give one of them
    restore: dict[str, Line] = Field(default_factory=dict)  # for each answer, the command that is sent last
    settings: list[Setting] | None = None
    trigger: list[Line] | None = None
    finished: LineOrNothing | None = None

    @property
    def replacements(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _PREFERABLE if getattr(self, key) is not None}

    def goes_with(self, trigger: Sequence[str]) -> bool:
        """Whether a user's own trigger has the preferred one's command, and so needs its settings."""
        own = [_header(command) for line in trigger for command in line.split(";")]
        return any(_header(command) in own for command in self.trigger or ())


class Dialect(Section):
    format_version: int = DIALECT_FORMAT_VERSION
    kind: Literal["scpi-vna", "scpi-spectrum", "scpi-power"]
    models: list[Line] = Field(default_factory=list)  # pieces of the answer to *IDN?
    errors: LineOrNothing = ":SYST:ERR?"
    setup: list[Line] = Field(default_factory=list)
    restore: list[Line] = Field(default_factory=list)
    settings: list[Setting] = Field(default_factory=list)
    # For an instrument that gives a number where it takes a word: each set of choices, by their numbers.
    numbered_choices: list[dict[Line, Line]] = Field(default_factory=list)
    centre: Line  # on a power meter, the frequency of the sensor's correction
    span: Line | None = None
    points: Line | None = None
    max_points: int = Field(default=401, ge=11, le=100_001)
    traces: Traces | None = None
    trigger: list[Line]
    finished: LineOrNothing = "*OPC?"
    busy_bits: int = Field(default=0, ge=0, le=0xFFFF)  # if any, `finished` is asked until they are clear
    before_query: list[Line] = Field(default_factory=list)
    query: Line
    has_frequencies: bool = False  # whether each point of the answer starts with its frequency
    preferred: Preferred | None = None
    # The rest is for power meters.
    unit: Literal["dBm", "W"] = "dBm"
    unit_query: LineOrNothing = ""  # its answer counts before `unit`
    below_zero: list[Line] = Field(default_factory=list)  # pieces of errors that only say that a power is so

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        if self.kind == "scpi-power":
            if self.span or self.points or self.traces:
                raise ValueError("a power meter has no span, points or traces")
        elif self.span is None:
            raise ValueError("span is missing")
        elif self.model_fields_set & {"unit", "unit_query", "below_zero"}:
            raise ValueError("unit, unit_query and below_zero are for a dialect of kind scpi-power")
        return self


def shipped_dialects() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_dialect(name: str) -> Dialect:
    """A shipped one by its name, or a user's by its path."""
    path = Path(name) if is_dialect_file(name) else _shipped_path(name)
    return validate(Dialect, _document(path), f"{path}: ")


def dialect_for(identity: str, kind: str) -> str:
    """The name of the shipped dialect for an instrument. The longest piece of its answer to *IDN? decides."""
    identity = identity.lower().replace(", ", ",")
    dialects = {name: load_dialect(name) for name in shipped_dialects()}
    matches = [
        (model, name)
        for name, dialect in dialects.items()
        for model in dialect.models
        if dialect.kind == kind and model.lower() in identity
    ]
    return max(matches, key=lambda match: len(match[0]))[1] if matches else DEFAULT_DIALECTS[kind]


def _header(command: str) -> list[str]:
    """The same for the short and the long form: three letters of each node, less the optional SENSe."""
    nodes = re.findall(r"([A-Z]{1,3})\w*", command.strip().partition(" ")[0].upper())
    return nodes[1:] if nodes[:1] == ["SEN"] else nodes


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
    if base is None:
        return document
    inherited = _document(_shipped_path(str(base)))
    if "preferred" in inherited:
        preferred = Preferred(**inherited["preferred"])
        own = {key: document[key] for key in preferred.replacements if key in document}
        trigger = own.get("trigger")
        if isinstance(trigger, list) and preferred.goes_with(list(map(str, trigger))):
            inherited["preferred"] |= own
        elif own:
            del inherited["preferred"]  # the file's own commands were written to go with the usual ones
    if "finished" in document:
        inherited.pop("busy_bits", None)
    return inherited | document
