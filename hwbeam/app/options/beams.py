"""The options that describe beams, and how their codes are chosen."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, TypedDict

from numpy.typing import ArrayLike

from hwbeam.app.options.board import BoardKeywords
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.methods import MethodParameters
from hwbeam.app.options.types import CalibrationLike, DesignLike, Directions, PathLike
from hwbeam.base.units import CELSIUS, DECIBELS, HERTZ
from hwbeam.beams.quantization.quantizer import QuantizerLike
from hwbeam.hardware.store import StoreLike
from hwbeam.targets.table.image import Table

_beam = partial(Option, section="Beams")
_codes = partial(Option, section="Codes")
_calibration = partial(Option, section="Calibration")

MethodOption = Annotated[
    str | Sequence[str] | DesignLike | Table | None,
    _beam(
        "One of `hwbeam methods`. kaiser:beta=6 gives it its own parameters.",
        "NAME",
        implied="uniform",
        note="A `Design` or a `Table` may stand in its place.",
        completes="method",
        repeats=True,
        common=True,
    ),
]
ParamsOption = Annotated[
    Mapping[str, Any] | None,
    _beam(
        "Parameters of the method.",
        "KEY=VALUE",
        note="Each may also be a keyword of its own, such as `beta=6`.",
        flags=("--param",),
        repeats=True,
        common=True,
    ),
]
SidelobeOption = Annotated[
    float | str | None, _beam("The sidelobe level, in dB of either sign.", "DB", DECIBELS, common=True)
]
QuantizerOption = Annotated[
    QuantizerLike | None,
    _codes(
        "How codes are chosen.",
        choices="quantizer",
        implied="search",
        note="Or your own `function(wanted, states, rng)`; see `ChannelStates`.",
        key="quantizer.name",
    ),
]
SeedOption = Annotated[
    int | None, _codes("The same seed gives the same codes.", "N", implied="0", key="quantizer.")
]
EffortOption = Annotated[
    float | None, _codes("The search's work, as a multiple.", "X", implied="1", key="quantizer.")
]
MaxLossOption = Annotated[
    float | str | None,
    _codes("The gain that the search may give up, in dB.", "DB", DECIBELS, implied="0.5", key="quantizer."),
]
BandwidthOption = Annotated[
    float | str | None,
    _codes(
        "The band that each beam must hold over, about its frequency: in hertz, or as 500MHz.",
        "HZ",
        HERTZ,
        key="quantizer.",
    ),
]
WorkersOption = Annotated[
    int | None,
    _codes(
        "The number of local processes. Commands use all cores for long work.",
        "N",
        note='So does None, and a script then needs `if __name__ == "__main__":`.',
        default=1,
    ),
]
StoreOption = Annotated[
    StoreLike,
    _calibration(
        "Where calibrations are kept. True is the user's default store, and None is no store.",
        flags=(),
        default=True,
    ),
]


class BeamKeywords(MethodParameters, total=False):
    params: ParamsOption
    sidelobe_db: SidelobeOption
    steer_deg: Annotated[
        Directions | None,
        _beam(
            "Where each beam points, in degrees. ANGLE, THETA,PHI or az=A,el=E; each may be START:STOP:STEP.",
            "ANGLE",
            implied="the focus, or else broadside",
            note="On a planar array, a list or a tuple of two numbers is one (theta, phi).",
            repeats=True,
            common=True,
        ),
    ]
    nulls_deg: Annotated[
        Directions | None,
        _beam(
            "Where the nulls lie, in degrees. ANGLE, ANGLE@ORDER, or the sector FROM:TO.",
            "ANGLE",
            flags=("--null",),
            repeats=True,
            common=True,
        ),
    ]
    null_order: Annotated[int | None, _beam("The derivative order of nulls without an @.", "0|1|2")]
    null_depth_db: Annotated[
        float | str | None, _beam("The depth that sectors and the search aim for, in dB.", "DB", DECIBELS)
    ]
    mask: Annotated[
        PathLike | Mapping[str, ArrayLike] | None,
        _beam(
            "A CSV file of bands or samples.",
            "FILE",
            note='Or its columns by name, as in {"angle_deg": [...], "level": [...]}.',
        ),
    ]
    weights: Annotated[
        PathLike | ArrayLike | None,
        _beam(
            "Your own weights: CSV, .xlsx, .npy, .mat or Touchstone.",
            "FILE",
            note="Or one complex row per beam.",
        ),
    ]
    weights_layout: Annotated[
        str | None,
        _beam("That file's columns in order, as re,im; or rows or columns, for what holds a beam.", "NAMES"),
    ]
    interferers: Annotated[
        str | Iterable[Any] | None,
        _beam(
            "For mvdr and lcmv: a direction in degrees and an INR in dB, as 30:20.",
            "ANGLE:INR_DB",
            note="Or (direction, INR) pairs.",
            flags=("--interferer",),
            repeats=True,
        ),
    ]
    covariance: Annotated[
        PathLike | ArrayLike | None, _beam("Of interference and noise, for mvdr and lcmv.", "FILE")
    ]
    samples: Annotated[
        PathLike | ArrayLike | None,
        _beam("A recording of every element, in place of a covariance.", "FILE"),
    ]
    sample_rate_hz: Annotated[
        float | str | None, _beam("Of real samples, in hertz.", "HZ", flags=("--sample-rate", "--rate"))
    ]
    sample_format: Annotated[str | None, _beam("Of raw samples, as cf32, cs16 or cu8.", "NAME")]
    raw_samples: Annotated[
        bool | None,
        _beam(
            "Whether the samples or the covariance still hold the errors that the calibration measured.",
            implied="they do not, with a warning",
        ),
    ]
    correct: Annotated[
        bool | None,
        _beam(
            "Whether to correct the weights for the element patterns.",
            implied="for tapers and shapes",
            section="Element patterns",
        ),
    ]
    design: Annotated[
        DesignLike | PathLike | None,
        _beam(
            "A saved set of beams. Other options override its board and its quantizer.",
            "FILE.toml",
            note="A `Design` behaves as its file does.",
            common=True,
        ),
    ]


class SearchKeywords(TypedDict, total=False):
    seed: SeedOption
    effort: EffortOption
    max_loss_db: MaxLossOption
    bandwidth_hz: BandwidthOption
    workers: WorkersOption
    scheduler: Annotated[str | None, _codes("Work on this Dask cluster.", "ADDRESS")]


class QuantizerKeywords(SearchKeywords, total=False):
    quantizer: QuantizerOption


TemperatureOption = Annotated[
    float | str | None,
    _calibration("The unit's temperature, in degrees Celsius.", "C", CELSIUS, implied="not stated"),
]


class CalibrationKeywords(TypedDict, total=False):
    calibration: Annotated[
        CalibrationLike,
        _calibration(
            "The calibration to correct for: its file, or the id of one in the store.",
            "FILE",
            implied="the board's own, or else the connected unit's",
            note="False uses none.",
        ),
    ]
    force: Annotated[
        bool, _calibration("Take a calibration or a table of another unit, geometry or frequency.")
    ]
    store: StoreOption
    temperature_c: TemperatureOption


class SynthesisKeywords(BoardKeywords, BeamKeywords, QuantizerKeywords, CalibrationKeywords, total=False):
    """All of `DesignKeywords` but `table`, which `generate` takes by position."""

    steerable: Annotated[
        bool,
        _codes(
            "Store data from which the controller computes this beam in any direction. "
            "`frequency_hz` gives the band, and a range in `steer_deg` limits the directions.",
            key="",
        ),
    ]
    codes: Annotated[
        PathLike | ArrayLike | None,
        _codes(
            "Use known codes as they are: a file with a column for each field.",
            "FILE",
            note="Or whole numbers of shape (beams, elements, fields).",
        ),
    ]


class DesignKeywords(SynthesisKeywords, total=False):
    """The keywords of `DesignOptions`, beside `board` and `method`."""

    table: Annotated[Table | PathLike | None, _codes("Use a saved table's codes as they are.", "FILE")]
