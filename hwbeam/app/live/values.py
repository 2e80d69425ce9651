"""Reading what was typed into the controls, with the command line's own parsers."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

import hwbeam
from hwbeam.app.job.points import frequency_of
from hwbeam.app.live.settings import Arguments, BitCounts, OnBoard, Settings
from hwbeam.app.live.wording import PHI_CONTROL
from hwbeam.app.options.calls import keywords_of
from hwbeam.array.directions import parse_angle, parse_directions
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.operating import Mode
from hwbeam.base.units import DECIBELS, DEGREES
from hwbeam.beams.synthesis.nulls import as_nulls
from hwbeam.beams.synthesis.spec import level_below_peak

MOST_DIRECTIONS = 32  # a preview cannot be cancelled, and each direction takes a search
# A command stays ASCII, which every shell passes on unchanged.
_AS_ASCII = str.maketrans({"\N{DEGREE SIGN}": "deg", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"})
_SPACE_BEFORE_UNIT = re.compile(rf"\s+(?=(?:{'|'.join([*DEGREES, *DECIBELS])})(?![a-z]))", re.IGNORECASE)
_PARSERS_OWN_NAME = re.compile(r"^(null|steer)\b:? ")


@dataclass(frozen=True)
class Asked:
    """The controls as keywords of `flash`. Defaults are left out, so that a command stays short."""

    beams: Arguments  # what the codes are chosen for; with `on_board`, what the board is asked for
    requirements: Arguments
    bits: Arguments  # other hardware, which the board imitates
    mode: Mode
    on_board: bool
    beam: int  # the one that is shown and applied
    cuts_deg: tuple[float, ...]  # for each direction, the phi of the cut that is drawn
    numbers: dict[str, float] = field(default_factory=dict)  # for the sliders, by their ids

    @classmethod
    def of(cls, settings: Settings, array: hwbeam.Array, preset: Arguments) -> Self:
        """`preset` holds the requirements that have no control."""
        numbers: dict[str, float] = {}
        steer, cuts_deg = _steering(settings, array, numbers)
        if settings.on_board is None:
            beams = _beam_keywords(settings, array, steer, numbers)
        else:
            beams = _on_board_keywords(settings.on_board, steer)
        return cls(
            beams={name: value for name, value in beams.items() if value is not None},
            requirements=_requirements(settings) | preset,
            bits={} if settings.on_board else _bit_keywords(settings.bits),
            mode=settings.mode,
            on_board=settings.on_board is not None,
            beam=_beam_number(settings.beam),
            cuts_deg=cuts_deg,
            numbers=numbers,
        )

    def phi_deg(self, beam: int) -> float:
        """Of the cut that is drawn for a beam. One direction may give several beams."""
        return self.cuts_deg[min(beam, len(self.cuts_deg) - 1)]

    @property
    def mode_keywords(self) -> Arguments:
        return {"mode": "tx"} if self.mode == "tx" else {}

    @property
    def keywords(self) -> Arguments:
        """Other bit counts have only one mode."""
        return self.beams | (self.bits or self.mode_keywords)

    @property
    def key(self) -> str:
        """Equal for controls that ask for the same beams, however they are judged."""
        return json.dumps([self.beams, self.bits, self.mode, self.on_board], sort_keys=True)

    def __hash__(self) -> int:
        return hash(self.key)

    def rounded(self) -> Self:
        return replace(self, beams=self.beams | {"quantizer": "round"})


def read_value(name: str, typed: Any) -> Any:
    """As `flash` reads its keyword of that name."""
    if isinstance(typed, str) and not typed.strip():
        raise InputError(f"{argument(name)} needs a value")
    return keywords_of(hwbeam.flash)[name].read(typed)


def listed(typed: str | list[str], array: hwbeam.Array) -> list[str]:
    """Spaces or semicolons separate what the command line takes by repeating a flag.

    On a line, so does a comma that a space follows. On a plane, a comma joins theta and phi.
    """
    text = (typed if isinstance(typed, str) else ";".join(typed)).translate(_AS_ASCII)
    text = _SPACE_BEFORE_UNIT.sub("", text)
    text = re.sub(r"\s*([:@=])\s*", r"\1", text)
    text = re.sub(r"\s*,\s*", ",", text) if array.planar else re.sub(r",(\s|$)", " ", text)
    return [item for item in re.split(r"[\s;]+", text) if item]


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """For a parser whose messages name no flag."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{argument(name)}: {_PARSERS_OWN_NAME.sub('', str(error))}") from error


def _steering(
    settings: Settings, array: hwbeam.Array, numbers: dict[str, float]
) -> tuple[list[str], tuple[float, ...]]:
    """One text for each use of `--steer`, and the phi of each direction's cut.

    On a plane, the second control gives phi to the texts that lack it.
    """
    texts = listed(str(settings.theta_deg), array)
    if not texts:
        raise InputError(f"{argument('steer_deg')} needs a value")
    phi = ""
    if array.planar and settings.phi_deg is not None:
        numbers["phi"] = parse_angle(str(settings.phi_deg), PHI_CONTROL)
        require_range(PHI_CONTROL, numbers["phi"], -360, 360)
        phi = f",{numbers['phi']:.10g}"
    is_pair = len(texts) == 1 and re.fullmatch(r"[+-]?\d+,\d+", texts[0]) is not None
    with _naming("steer_deg"):
        if len(texts) == 1 and not re.search("[:,=]", texts[0]):
            numbers["theta"] = parse_angle(texts[0], "steer")
            texts = [f"{numbers['theta']:z.10g}"]
        texts = [text if re.search("[,=]", text) else text + phi for text in texts]
        directions = [one for text in texts for one in parse_directions(text, array, "steer")]
        if len(directions) > MOST_DIRECTIONS:
            raise InputError(
                f"these are {len(directions)} directions, and the page takes {MOST_DIRECTIONS}; "
                "make a larger table with `hwbeam flash`"
            )
    if is_pair:  # beside a control for phi, this may well be a decimal comma
        theta, own_phi = texts[0].split(",")
        warn(
            f"{argument('steer_deg')}: {texts[0]} is read as theta {theta} and phi {own_phi}, and "
            f"{PHI_CONTROL} is not used; write decimals with a point"
        )
    if array.planar and "theta" not in numbers:
        return texts, tuple(round(one.phi_deg, 3) for one in directions)
    return texts, (numbers.get("phi", 0.0),)


def _beam_keywords(
    settings: Settings, array: hwbeam.Array, steer: list[str], numbers: dict[str, float]
) -> Arguments:
    level_db = None
    if settings.sidelobe_db is not None:
        level_db = -level_below_peak(argument("sidelobe_db"), read_value("sidelobe_db", settings.sidelobe_db))
        numbers["sidelobe"] = level_db
    nulls = listed(settings.nulls_deg, array)
    with _naming("nulls_deg"):
        for null in nulls:
            as_nulls(null, array, 0, None)
    return {
        "method": settings.method,
        "params": settings.params or None,
        "sidelobe_db": level_db,
        "steer_deg": None if numbers.get("theta") == 0 else steer,
        "nulls_deg": nulls or None,
        "interferers": listed(settings.interferers, array) or None,
        "quantizer": None if settings.quantizer == "search" else settings.quantizer,
    }


def _on_board_keywords(on_board: OnBoard, steer: list[str]) -> Arguments:
    if len(steer) > 1 or ":" in steer[0]:
        raise InputError(f"{argument('steer_deg')}: the board computes one direction at a time")
    keywords: Arguments = {"steer_deg": steer[0]}
    if str(on_board.frequency_hz).strip():
        with _naming("frequency_hz"):
            keywords["frequency_hz"] = frequency_of(on_board.frequency_hz)
    if str(on_board.temperature_c).strip():
        keywords["temperature_c"] = read_value("temperature_c", on_board.temperature_c)
    return keywords


def _bit_keywords(bits: BitCounts | None) -> Arguments:
    if bits is None:
        return {}
    counts = {name: read_value(name, typed) for name, typed in bits.model_dump().items()}
    return counts if counts["atten_bits"] else {"phase_bits": counts["phase_bits"], "phase_only": True}


def _requirements(settings: Settings) -> Arguments:
    given: Arguments = {}
    for name, typed in settings.requirements.items():
        if text := str(typed).translate(_AS_ASCII).strip():
            given[name] = read_value(name, text)
    for name in ("require_pointing_deg", "require_hpbw_deg"):
        if given.get(name, 1) <= 0:  # the design file's model would refuse it by its key
            raise InputError(f"{argument(name)} must be more than 0 degrees")
    return given | ({"guard_band": True} if settings.guard_band else {})


def _beam_number(typed: float | str) -> int:
    if not re.fullmatch(r"\s*\d{1,5}\s*", str(typed)):
        raise InputError(f"{argument('beam')} is a whole number from 0, not {typed!r}")
    return int(typed)
