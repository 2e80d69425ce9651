"""What the page may ask for. It is numbers and listed words only, so no request can name a file."""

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
_Word = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_-]{0,39}$")]
_Angles = Annotated[str, Field(pattern=r"^[-+0-9.,:@]{1,40}$")]
_MAX_LISTED = 64  # nulls, interferers or parameters


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class BitCounts(_Strict):
    """Hardware to try in place of the board's parts. No attenuator bits means phase-only."""

    phase_bits: int
    atten_bits: int = 0
    atten_step_db: float = 0.5

    def keywords(self) -> Arguments:
        return self.model_dump() if self.atten_bits else {"phase_bits": self.phase_bits, "phase_only": True}


class Settings(_Strict):
    """The state of the page's controls."""

    method: _Word = "uniform"
    params: dict[_Word, bool | int | float | _Word] = Field(default={}, max_length=_MAX_LISTED)
    theta_deg: float = 0.0
    phi_deg: float | None = None
    sidelobe_db: float | None = None
    nulls_deg: list[_Angles] = Field(default=[], max_length=_MAX_LISTED)
    interferers: list[_Angles] = Field(default=[], max_length=_MAX_LISTED)
    bits: BitCounts | None = None
    quantizer: Literal["round", "search"] = "search"
    mode: Literal["rx", "tx"] = "rx"
    beam: int = Field(default=0, ge=0)  # for methods that give several

    def keywords(self) -> Arguments:
        """For `design`. Defaults are left out, so that the command stays short."""
        steer = ",".join(f"{angle:.10g}" for angle in (self.theta_deg, self.phi_deg) if angle is not None)
        given = {
            "method": self.method,
            "params": self.params or None,
            "sidelobe_db": self.sidelobe_db,
            "steer_deg": steer if self.theta_deg else None,
            "nulls_deg": self.nulls_deg or None,
            "interferers": self.interferers or None,
            **(self.bits.keywords() if self.bits else self.mode_keywords()),  # bit counts have one mode
            "quantizer": None if self.quantizer == "search" else self.quantizer,
        }
        return {name: value for name, value in given.items() if value is not None}

    def mode_keywords(self) -> Arguments:
        return {"mode": "tx"} if self.mode == "tx" else {}


class JobRequest(_Strict):
    kind: JobKind
    settings: Settings
    trim_readings: int = Field(default=300, ge=1)
    transmit_confirmed: bool = Field(default=False, strict=True)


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
    elif isinstance(value, list | tuple) and name in ("nulls_deg", "interferers", "dead_elements"):
        for item in value:
            yield from _flag_words(name, item)
    elif isinstance(value, list | tuple) and name in ("elements", "spacing_wl"):
        yield from _flag_words(name, "x".join(map(str, value)))
    elif isinstance(value, hwbeam.Board) and value.source and value.nominal_hz is None:
        yield from _flag_words(name, value.source)
    else:
        raise TypeError(name)
