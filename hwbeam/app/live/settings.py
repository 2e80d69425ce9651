"""What the page may ask for. No value in it is ever taken as the name of a file."""

import os
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

import hwbeam
from hwbeam.app.cli.flags import as_flag
from hwbeam.app.options.keywords import SHARED
from hwbeam.base import shell

Arguments = dict[str, Any]
JobKind = Literal["apply", "sweep", "calibrate", "trim", "flash"]
RequirementName = Literal[
    "require_sidelobe_db", "require_null_db", "require_pointing_deg", "require_hpbw_deg", "judge_deg"
]
_Word = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_-]{0,39}$")]
_Text = Annotated[str, Field(max_length=2000)]
_Typed = int | float | _Text  # a number, or what was typed for it
_MAX_LISTED = 64  # nulls, interferers or parameters


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class BitCounts(_Strict):
    """Hardware to try in place of the board's parts. No attenuator bits means phase-only."""

    phase_bits: _Typed
    atten_bits: _Typed = 0
    atten_step_db: _Typed = 0.5


class OnBoard(_Strict):
    """For a beam that the board computes from its steerable table. Empty text is the table's own value."""

    frequency_hz: _Typed = ""
    temperature_c: _Typed = ""


class Settings(_Strict):
    """The state of the page's controls, as typed."""

    method: _Word = "uniform"
    params: dict[_Word, bool | _Typed] = Field(default={}, max_length=_MAX_LISTED)
    theta_deg: _Typed = 0.0
    phi_deg: _Typed | None = None
    sidelobe_db: _Typed | None = None
    nulls_deg: _Text | Annotated[list[_Text], Field(max_length=_MAX_LISTED)] = ""
    interferers: _Text | Annotated[list[_Text], Field(max_length=_MAX_LISTED)] = ""
    bits: BitCounts | None = None
    quantizer: Literal["round", "search"] = "search"
    mode: Literal["rx", "tx"] = "rx"
    beam: _Typed = 0  # for requests that give several
    requirements: dict[RequirementName, _Typed] = {}
    guard_band: bool = False
    on_board: OnBoard | None = None
    draft: bool = False  # the controls are still moving, so rounded codes stand in for a search's


class Cut(_Strict):
    phi_deg: float = 0.0


class JobRequest(_Strict):
    kind: JobKind
    settings: Settings
    trim_readings: _Typed = 300
    transmit_confirmed: bool = Field(default=False, strict=True)
    while_transmitting: bool = False  # the job may change a transmit beam, and may not start one
    replace_table: _Text | None = None  # the CRC-32 of a table that the user has agreed to replace
    tab: _Text = ""  # tells one browser tab from another


def command_line(command: str, keywords: Mapping[str, Any]) -> str | None:
    """The command for a call's keywords, or None if one of them is an object that no flag can give."""
    try:
        words = [word for name, value in keywords.items() for word in _flag_words(name, value)]
    except TypeError:
        return None
    return shell.command_line(["hwbeam", command, *words])


def _flag_words(name: str, value: Any) -> Iterator[str]:
    if name in SHARED and not SHARED[name].flags:
        raise TypeError(name)
    if isinstance(value, bool):
        yield as_flag(name, value)
    elif isinstance(value, str | os.PathLike):
        yield from (as_flag(name, None), str(value))
    elif isinstance(value, int | float):
        yield from (as_flag(name, None), f"{value:.12g}")
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flag_words(name, f"{key}={item}")
    elif isinstance(value, list | tuple) and name in SHARED and SHARED[name].option.repeats:
        for item in value:
            yield from _flag_words(name, item)
    elif isinstance(value, list | tuple) and name in ("elements", "spacing_wl"):
        yield from _flag_words(name, "x".join(map(str, value)))
    elif isinstance(value, hwbeam.Board) and value.source and value.nominal_hz is None:
        yield from _flag_words(name, value.source)
    else:
        raise TypeError(name)
