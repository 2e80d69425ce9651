"""The options that describe an array and its hardware."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, TypedDict

from numpy.typing import ArrayLike

from hwbeam.app.options.declaration import BITS, Option
from hwbeam.app.options.types import BoardLike, PathLike
from hwbeam.base.units import DECIBELS, PICOSECONDS

_array = partial(Option, section="Array", key="array.")
_element = partial(Option, section="Element patterns", key="array.")
_feed = partial(Option, section="Focus and feed", key="array.")
_hardware = partial(Option, section="Hardware by bit counts", key="hardware.")

BoardOption = Annotated[
    BoardLike,
    Option(
        "A shipped board, or a board file.",
        "NAME|FILE",
        note="The other keywords change it, or take its place.",
        completes="board",
        common=True,
        section="Array",
    ),
]
TargetOption = Annotated[BoardLike, Option("The same as `board`.", flags=())]
ElementsOption = Annotated[
    int | Sequence[int] | str | None,
    _array(
        "A uniform line or rectangle, in place of a board.",
        "N|NxM",
        note="A pair is columns and rows.",
        common=True,
    ),
]
CutOption = Annotated[
    str | None, _element("In a simulator's file: the array's axis, then broadside.", choices="cut")
]
ComponentOption = Annotated[
    str | None,
    _element("In a simulator's file: the polarization.", choices="component", implied="the main one"),
]
DelayBitsOption = Annotated[int | None, _hardware("Of a true time delay.", "B", BITS)]
DelayStepOption = Annotated[
    float | str | None,
    _hardware("The delay's step, in picoseconds.", "PS", PICOSECONDS, flags=("--delay-step",)),
]


class ArrayDetails(TypedDict, total=False):
    """All that describes an array, except for its number of elements."""

    spacing_wl: Annotated[
        float | Sequence[float] | str | None, _array("In wavelengths, or as 61mm.", "D|DXxDY", implied="0.5")
    ]
    subarray: Annotated[
        int | Sequence[int] | str | None,
        _array(
            "Each channel feeds a block of this many radiators.",
            "N|NxM",
            note="`elements` and `spacing_wl` describe the radiators; weights and codes are per channel.",
        ),
    ]
    layout: Annotated[
        str | None,
        _array(
            "ring, cylinder, triangular, minimum-redundancy or non-redundant.",
            "NAME",
            note="For a cylinder, `elements` is those in a ring, and the rings. The last two thin a line.",
        ),
    ]
    radius_wl: Annotated[
        float | str | None, _array("Of a ring or a cylinder: in wavelengths, or as 46mm.", "R")
    ]
    gaps: Annotated[Sequence[int] | str | None, _array("A sparse line, in steps of the spacing.", "1,3,2")]
    positions: Annotated[
        PathLike | ArrayLike | None,
        _array(
            "A CSV file with x_mm, y_mm, z_mm; or Acoular XML.",
            "FILE",
            note="Or one row per element, in wavelengths.",
        ),
    ]
    wave_speed_m_s: Annotated[
        float | str | None,
        _array("For sound: metres a second, air (343) or water (1500).", "M_S|air|water", implied="light"),
    ]
    up: Annotated[
        str | None,
        _array(
            "The vertical axis, about which azimuth turns: y on a panel, z on a ring.", choices=("y", "z")
        ),
    ]
    dead_elements: Annotated[
        Sequence[int] | None,
        _array(
            "Dead elements to work around, counted from 0.",
            "N",
            flags=("--dead",),
            repeats=True,
            key="hardware.",
        ),
    ]
    element: Annotated[
        str | None, _element("cos:Q, dipole, half-wave-dipole, patch, 3gpp or cardioid.", "NAME")
    ]
    facing: Annotated[
        str | None,
        _element("The elements all face +z, or away from the centre.", choices=("broadside", "outward")),
    ]
    polarization: Annotated[
        str | None,
        _element("x or y (Ludwig 3), theta, phi, rhcp or lhcp.", "NAME", implied="the total field"),
    ]
    element_patterns: Annotated[
        PathLike | None, _element("A file from HFSS, CST, FEKO or NEC, a CSV file, or a folder.", "FILE")
    ]
    add_position_phase: Annotated[bool, _element("The element patterns lack the phase of their positions.")]
    cut: CutOption
    component: ComponentOption
    coupling: Annotated[PathLike | None, _element("The array's S-matrix, as a Touchstone file.", "FILE.sNp")]
    coupling_model: Annotated[
        str | None,
        _element(
            "current for wires; voltage for slots and patches.", choices="coupling_model", implied="current"
        ),
    ]
    focus_m: Annotated[
        Sequence[float] | str | None,
        _feed("Focus at this point, in metres. Patterns are taken at its distance.", "X,Y,Z"),
    ]
    feed_m: Annotated[Sequence[float] | str | None, _feed("A reflectarray's feed, in metres.", "X,Y,Z")]
    feed_exponent: Annotated[float | None, _feed("The feed's power pattern is cos^Q.", "Q", implied="0")]
    incident_deg: Annotated[
        Sequence[float] | float | str | None,
        _feed("The source of a plane wave that lights a surface, in degrees.", "THETA,PHI"),
    ]
    phase_only: Annotated[bool, _hardware("The channels have no amplitude control.")]


class ArrayKeywords(ArrayDetails, total=False):
    elements: ElementsOption


class HardwareKeywords(TypedDict, total=False):
    frequency_hz: Annotated[
        float | str | Sequence[float | str] | ArrayLike | None,
        _array(
            "In hertz, or as 2.45GHz. START:STOP:STEP gives several.",
            "HZ",
            implied="the board's",
            key="frequency_hz",
        ),
    ]
    phase_bits: Annotated[
        int | None, _hardware("Of the phase shifter. What is not given is exact.", "B", BITS)
    ]
    atten_bits: Annotated[int | None, _hardware("Of the attenuator.", "B", BITS)]
    atten_step_db: Annotated[
        float | str | None, _hardware("The attenuator's step, in dB.", "DB", DECIBELS, implied="0.5")
    ]
    delay_bits: DelayBitsOption
    delay_step_ps: DelayStepOption
    word_bits: Annotated[int | None, _hardware("Of signed I and Q words.", "B", BITS)]


class ModeKeywords(TypedDict, total=False):
    mode: Annotated[
        str | None,
        _array("Receive, transmit, or both with receive first.", choices="mode", implied="rx", key="mode"),
    ]


class BoardKeywords(ArrayKeywords, HardwareKeywords, ModeKeywords, total=False):
    """The keywords of `BoardOptions`, beside `board`."""
