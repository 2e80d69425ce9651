"""Fixed-point FIR filters."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypedDict, Unpack

from numpy.typing import ArrayLike

from hwbeam.app.api.result import Document, PlottableResult, public_call
from hwbeam.app.options.beams import (
    EffortOption,
    ParamsOption,
    SeedOption,
)
from hwbeam.app.options.declaration import BITS, Option
from hwbeam.app.options.methods import MethodParameters
from hwbeam.app.options.output import OUTPUT_FLAGS, TemplateOption
from hwbeam.app.options.types import PathLike
from hwbeam.app.report import fir as report
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.tomlfile import validate
from hwbeam.beams.filters import fixed
from hwbeam.beams.filters.bands import parse_bands, parse_sample_rate
from hwbeam.beams.filters.design import Coefficients, WordFormat, from_bands, from_coefficients
from hwbeam.beams.filters.response import TYPES, WantedResponse
from hwbeam.beams.quantization.quantizer import QuantizerSpec
from hwbeam.files.coefficients import as_coefficients, read_coefficients
from hwbeam.hardware.datapath import DataPath
from hwbeam.targets.table.render import Output

DEFAULT_NAME = "hwbeam_fir"
_QUANTIZERS = ("round", "search", "exact")


_datapath = partial(Option, metavar="B", units=BITS, section="Arithmetic")


class DataPathKeywords(TypedDict, total=False):
    sample_bits: Annotated[
        int | None, _datapath("Of the input, for the headroom and the C routine.", implied="16")
    ]
    output_bits: Annotated[int | None, _datapath("Of the output.", implied="16")]
    accumulator_bits: Annotated[int | None, _datapath("Of the sum.", implied="enough for any taps")]
    shift: Annotated[int | None, _datapath("The bits dropped from the sum.", implied="for a gain of 1")]
    rounding: Annotated[
        str | None,
        Option(
            "How they are dropped.", choices=("nearest", "floor"), implied="nearest", section="Arithmetic"
        ),
    ]


class FirKeywords(DataPathKeywords, MethodParameters, total=False):
    params: ParamsOption


class Fir(PlottableResult):
    """A fixed-point filter: `taps / 2**frac_bits`, with `taps[0]` on the newest sample.

    Attributes
    ----------
    taps : ndarray of int
    bits : int
        Of each tap, with its sign.
    frac_bits : int
    peak_error : float
        The largest weighted error in the bands. For coefficients that come with no bands, it is the largest
        change that quantizing makes to their response.
    files : list of Path
        What was written.

    Methods
    -------
    datapath

    Examples
    --------
    >>> lowpass = hwbeam.fir(15, 12, [(0, 0.3, 1), (0.5, 1, 0)], quantizer="round")
    >>> len(lowpass.taps), lowpass.frac_bits
    (15, 11)
    """

    _command = "fir"

    def __init__(self, designed: fixed.FixedPointFir, settings: dict[str, Any]) -> None:
        self.taps = designed.taps
        self.bits = designed.bits
        self.frac_bits = designed.frac_bits
        self.files: list[Path] = []
        self._filter = designed
        self._settings = settings

    @property
    def peak_error(self) -> float:
        return self._filter.peak_error

    def datapath(self, **settings: Unpack[DataPathKeywords]) -> DataPath:
        """Give the bit-true arithmetic of the generated C.

        Parameters
        ----------
        **settings
            `sample_bits`, `output_bits`, `accumulator_bits`, `shift` and `rounding`, in place of those given
            to `fir`. By default, a full-scale input gives a full-scale output at a gain of 1.

        Returns
        -------
        DataPath

        Examples
        --------
        >>> hwbeam.fir(15, 12, [(0, 0.3, 1), (0.5, 1, 0)], quantizer="round").datapath(sample_bits=12).shift
        7
        """
        return self._filter.datapath(**self._settings | dict(settings))

    def summary(self) -> list[Block]:
        return report.summary(self._filter, self._document)

    def _describe(self) -> Document:
        designed = self._filter
        unit = "hz" if designed.sample_rate_hz else "pi"
        datapath = self.datapath()
        nyquist = designed.sample_rate_hz / 2 if designed.sample_rate_hz else 1
        bands = [
            {
                f"from_{unit}": band.start * nyquist,
                f"to_{unit}": band.end * nyquist,
                "level": band.level,
                "weight": band.weight,
                "error": error,
            }
            for band, error in zip(designed.bands, designed.band_errors(), strict=True)
        ]
        return {
            "taps": designed.taps.tolist(),
            "bits": designed.bits,
            "frac_bits": designed.frac_bits,
            "peak_error": designed.peak_error,
            "method": designed.method,
            "type": designed.type if designed.bands else None,
            "quantizer": designed.quantizer,
            "gain": designed.gain,
            "sample_rate_hz": designed.sample_rate_hz,
            "bands": bands,
            "ideal": {"taps": designed.ideal.tolist(), "peak_error": designed.peak_error_of(designed.ideal)},
            "rounded": {
                "taps": designed.rounded.tolist(),
                "peak_error": designed.peak_error_of(designed.rounded / 2.0**designed.frac_bits),
            },
            "datapath": asdict(datapath) | {"headroom_db": datapath.headroom_db(designed.taps)},
            "files": list(map(str, self.files)),
        }

    def _draw(self, canvas: Canvas) -> None:
        report.draw(canvas, self._filter)


@public_call
def fir(
    taps: Annotated[int | None, Option("How many: 2 to 1024.", "N", common=True)] = None,
    bits: Annotated[
        int | None,
        Option("The width of a tap, with its sign: 4 to 32.", "B", BITS, required=True, common=True),
    ] = None,
    bands: Annotated[
        Sequence[str | Sequence[float]] | None,
        Option(
            "Edges in units of pi, or in hertz with a rate. With `coefficients`, where the response matters.",
            "FROM:TO:LEVEL[:WEIGHT]",
            note="Each is (start, end, level) or (start, end, level, weight).",
            flags=("--band",),
            repeats=True,
            common=True,
        ),
    ] = None,
    method: Annotated[
        str,
        Option("How the taps are designed; or a window's name.", "NAME", completes="fir_method", common=True),
    ] = "minimax",
    *,
    type: Annotated[
        str,
        Option(
            "symmetric, hilbert or differentiator. The last two have antisymmetric taps.",
            "NAME",
            note="A Hilbert transformer delays every phase by 90 degrees. A differentiator's gain is the "
            "band's level times the frequency in radians a sample, and its error is relative.",
        ),
    ] = "symmetric",
    coefficients: Annotated[
        PathLike | ArrayLike | None,
        Option(
            "Quantize these taps instead. A table, a memory file, C or HDL source, raw words, .npy or .mat.",
            "FILE",
            note="Or numbers. The first is on the newest sample.",
            common=True,
        ),
    ] = None,
    sample_rate_hz: Annotated[
        float | str | None, Option("The sample rate, in hertz.", "HZ", flags=("--rate",), common=True)
    ] = None,
    frac_bits: Annotated[
        int | None,
        Option(
            "A tap's bits after the point.",
            "F",
            BITS,
            implied="all but the sign, or fewer if a tap needs the room",
        ),
    ] = None,
    no_overflow: Annotated[bool, Option("Lower the gain until no input can overflow the output.")] = False,
    quantizer: Annotated[
        str | None, Option("How codes are chosen.", choices=_QUANTIZERS, implied="search", section="Codes")
    ] = None,
    seed: SeedOption = 0,
    effort: EffortOption = 1.0,
    folder: Annotated[
        PathLike | None,
        Option("Also write source files to this folder.", "DIR", flags=OUTPUT_FLAGS, common=True),
    ] = None,
    format: Annotated[
        str | Sequence[str] | None,
        Option("The forms to write.", "NAME", completes="fir_format", implied="c", repeats=True, common=True),
    ] = None,
    name: Annotated[str | None, Option("Names the files and their symbols.", implied=DEFAULT_NAME)] = None,
    template: TemplateOption = None,
    **options: Unpack[FirKeywords],
) -> Fir:
    """Design a fixed-point FIR filter from bands, or quantize one designed elsewhere, as `hwbeam fir` does.

    Returns
    -------
    Fir

    Examples
    --------
    >>> hwbeam.fir(35, 16, [(0, 0.4, 1), (0.5, 1, 0)], quantizer="round").peak_error < 0.017
    True
    >>> hwbeam.fir(bits=8, coefficients=[0.25, 0.5, 0.25]).taps.tolist()
    [32, 64, 32]
    """
    for keyword, value in (("format", format), ("template", template)):
        if folder is None and value is not None:
            raise InputError(f"{argument(keyword)} needs a folder to write to; add {argument('folder')}")
    if folder is None and name is not None:
        warn(f"{argument('name')} has no effect without {argument('folder')}")
    output = None if folder is None else Output.of(folder, format, name or DEFAULT_NAME, template)
    window = options.get("params") or {}
    settings = {name: value for name, value in options.items() if name != "params" and value is not None}
    assert bits is not None
    spec = validate(QuantizerSpec, {"name": quantizer, "seed": seed, "effort": effort})
    if spec.draws:
        raise InputError(
            f"{spec.label} is for beams; a filter's quantizer is one of {', '.join(_QUANTIZERS)}"
        )
    for keyword in ("seed", "effort"):
        if spec.name == "round" and getattr(spec, keyword) != getattr(QuantizerSpec(), keyword):
            warn(f"{argument(keyword)} has no effect with {argument('quantizer', 'round')}")
    words = WordFormat(bits, frac_bits, no_overflow, spec)
    rate_hz = None if sample_rate_hz is None else parse_sample_rate(sample_rate_hz)
    wanted = _specification(bands, type.strip().lower(), rate_hz)
    if coefficients is not None:
        if method != "minimax" or window:
            unused = argument("params" if window else "method")
            raise InputError(f"{argument('coefficients')} are already designed; drop {unused}")
        found = from_coefficients(_given(coefficients, taps, bits), wanted, words)
    elif taps is None or not wanted.bands:
        raise InputError(f"give {argument('taps')} and {argument('bands')}, or {argument('coefficients')}")
    else:
        found = from_bands(taps, wanted, method, window, words)
    designed = replace(found, sample_rate_hz=rate_hz)
    result = Fir(designed, settings)
    datapath = result.datapath()
    if output is not None:
        result.files = output.write_fir(designed, datapath)
    return result


def _specification(
    bands: Sequence[str | Sequence[float]] | None, type: str, sample_rate_hz: float | None
) -> WantedResponse:
    type = "symmetric" if type == "bandpass" else type  # SciPy's word
    if type not in TYPES:
        raise InputError(f"unknown type of filter {type!r}; {suggest(type, TYPES)}")
    if bands is None and type != "symmetric":
        raise InputError(f"{argument('type')} says what the bands mean; add {argument('bands')}")
    for band in bands or ():
        if not isinstance(band, Iterable):
            raise InputError(f"{argument('bands')} is a list of bands, each as (start, end, level)")
    return WantedResponse(() if bands is None else parse_bands(bands, sample_rate_hz), type)


def _given(coefficients: PathLike | ArrayLike, taps: int | None, bits: int) -> Coefficients:
    if isinstance(coefficients, str | os.PathLike):
        given = read_coefficients(Path(coefficients), bits)
    else:
        given = as_coefficients(coefficients, argument("coefficients"))
    if taps and 2 <= taps < len(given.values) and not given.values[taps:].any():  # a memory's unused words
        return replace(given, values=given.values[:taps])
    if taps not in (None, len(given.values)):
        raise InputError(f"{given.source} has {len(given.values)} taps, not {taps}; drop {argument('taps')}")
    return given
