"""The options that reach a unit, measure it, and state what its beams must meet."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, TypedDict

from hwbeam.app.options.declaration import Option
from hwbeam.app.options.types import DeviceLike, PathLike
from hwbeam.base.interfaces import Detector, Positioner
from hwbeam.base.units import DECIBELS, DEGREES, METRES

_link = partial(Option, section="Link")
_measurement = partial(Option, section="Measurement")
_requirement = partial(Option, section="Requirements", key="")
_column = partial(Option, section="Reading the file")
_WHICH_COLUMN = "Where the {} is: words of a header, or a number from 1."
_IF_NO_UNIT = "If the header has none."
_ANGLE_UNITS = ("deg", "rad")
_LEVEL_UNITS = ("db", "amplitude", "power")

PortOption = Annotated[
    DeviceLike,
    _link(
        "The board's serial port. Or a pyserial URL, iio://HOST, spidev://0.0 or ris://PORT.",
        "URL",
        implied="HWBEAM_PORT, or else sim://",
        note="Or an open `Device`, or your own `Backend`.",
        common=True,
    ),
]
DeviceOption = Annotated[DeviceLike, Option("The same as `port`.", flags=())]
BaudOption = Annotated[
    int | None, _link("The line rate, in bits a second.", "N", implied="the board file's, or else 115200")
]
SerialOption = Annotated[
    str, Option("The unit's serial, as `hwbeam label` sets it.", required=True, common=True)
]
CopyOption = Annotated[
    PathLike | None,
    Option(
        "Also save the calibration here.",
        "FILE.toml",
        flags=("-o", "--output"),
        must_be_new=True,
        common=True,
    ),
]
PhaseColumnOption = Annotated[str | int | None, _column(_WHICH_COLUMN.format("phase"), "NAME|N")]
GainColumnOption = Annotated[str | int | None, _column(_WHICH_COLUMN.format("gain"), "NAME|N")]
LevelColumnOption = Annotated[str | int | None, _column(_WHICH_COLUMN.format("level"), "NAME|N")]
AngleUnitOption = Annotated[str | None, _column(_IF_NO_UNIT, choices=_ANGLE_UNITS)]
LevelUnitOption = Annotated[str | None, _column(_IF_NO_UNIT, choices=_LEVEL_UNITS)]
BenchOption = Annotated[
    PathLike | None,
    _measurement(
        "The file that names the instruments.",
        "FILE",
        implied="HWBEAM_BENCH, or else the board's own",
        common=True,
    ),
]
SourceDistanceOption = Annotated[
    float | None,
    _measurement(
        "From the array's centre to the source, in metres. The results are still those of the far field.",
        "M",
        METRES,
        implied="not known",
    ),
]


class LinkKeywords(TypedDict, total=False):
    baud: BaudOption
    record: Annotated[PathLike | None, _link("Save the exchange, for the port replay://FILE.", "FILE")]


class BenchKeywords(TypedDict, total=False):
    bench: BenchOption
    detector: Annotated[
        Detector | None,
        _measurement(
            "Your own, not the bench file's. With no positioner, the beam is swept past the source.",
            flags=(),
        ),
    ]
    positioner: Annotated[
        Positioner | None, _measurement("Your own, in place of the bench file's.", flags=())
    ]
    source_distance_m: SourceDistanceOption


class MeasureKeywords(BenchKeywords, total=False):
    measure: Annotated[
        bool,
        _measurement(
            "Without a measurement, the table is only read back.", flags=("--no-measure",), default=True
        ),
    ]
    require_hardware: Annotated[bool, _requirement("Refuse a simulated board, with exit status 1.", key=None)]
    require_measured: Annotated[
        bool, _requirement("Refuse a bench that cannot measure the pattern, with exit status 1.", key=None)
    ]


BeamsOption = Annotated[
    Sequence[int] | None,
    _measurement("The beams to measure.", "N", implied="all", flags=("--beam",), repeats=True),
]


class RequirementKeywords(TypedDict, total=False):
    require_sidelobe_db: Annotated[
        float | str | None,
        _requirement("The highest sidelobe that passes. In dB of either sign.", "DB", DECIBELS, common=True),
    ]
    require_null_db: Annotated[
        float | str | None,
        _requirement("The shallowest null that passes. In dB of either sign.", "DB", DECIBELS),
    ]
    require_pointing_deg: Annotated[
        float | str | None,
        _requirement("The largest pointing error that passes, in degrees.", "DEG", DEGREES),
    ]
    require_hpbw_deg: Annotated[
        float | str | None,
        _requirement("The widest half-power beam that passes, in degrees.", "DEG", DEGREES),
    ]
    require_mask: Annotated[
        PathLike | None, _requirement("A mask file of upper limits, or of lower and upper ones.", "FILE")
    ]
    judge_deg: Annotated[
        str | Sequence[float] | None,
        _requirement(
            "The angles that the limits are meant for, in degrees. On a plane, cut is the measured cut.",
            "FROM:TO",
            implied="every direction",
            note="Or the two angles as a pair.",
        ),
    ]
    guard_band: Annotated[bool, _requirement("A value must meet its limit by its uncertainty.")]


class PatternFileKeywords(TypedDict, total=False):
    """How a file of a measured pattern is read."""

    angle_column: Annotated[str | int | None, _column(_WHICH_COLUMN.format("angle"), "NAME|N")]
    angle_unit: AngleUnitOption
    level_column: LevelColumnOption
    level_unit: LevelUnitOption
    where: Annotated[
        Mapping[str, float | str] | None,
        _column("Keep only the rows that have these values.", "COLUMN=VALUE", repeats=True),
    ]
    boresight_deg: Annotated[
        float | str | None, _column("The file's angle at broadside, in degrees.", "DEG", DEGREES, implied="0")
    ]
    reverse: Annotated[bool, _column("The file's angles grow toward element 0.")]
