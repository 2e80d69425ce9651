"""Fixed-point FIR filters."""

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from hwbeam.app.api.result import Document, PlottableResult, job
from hwbeam.app.job.keywords import PathLike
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
from hwbeam.hardware.datapath import DataPath, DataPathSpec
from hwbeam.targets.table.render import Output

DEFAULT_NAME = "hwbeam_fir"


class Fir(PlottableResult, fixed.FixedPointFir):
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
        fixed.FixedPointFir.__init__(self, **vars(designed))
        self.files: list[Path] = []
        self._settings = settings

    def datapath(self, **settings: Any) -> DataPath:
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
        return super().datapath(**self._settings | settings)

    def summary(self) -> list[Block]:
        return report.summary(self, self._document)

    def _describe(self) -> Document:
        unit, datapath = "hz" if self.sample_rate_hz else "pi", self.datapath()
        nyquist = self.sample_rate_hz / 2 if self.sample_rate_hz else 1
        bands = [
            {
                f"from_{unit}": band.start * nyquist,
                f"to_{unit}": band.end * nyquist,
                "level": band.level,
                "weight": band.weight,
                "error": error,
            }
            for band, error in zip(self.bands, self.band_errors(), strict=True)
        ]
        return {
            "taps": self.taps.tolist(),
            "bits": self.bits,
            "frac_bits": self.frac_bits,
            "peak_error": self.peak_error,
            "method": self.method,
            "type": self.type if self.bands else None,
            "quantizer": self.quantizer,
            "gain": self.gain,
            "sample_rate_hz": self.sample_rate_hz,
            "bands": bands,
            "ideal": {"taps": self.ideal.tolist(), "peak_error": self.peak_error_of(self.ideal)},
            "rounded": {
                "taps": self.rounded.tolist(),
                "peak_error": self.peak_error_of(self.rounded / 2.0**self.frac_bits),
            },
            "datapath": asdict(datapath) | {"headroom_db": datapath.headroom_db(self.taps)},
            "files": list(map(str, self.files)),
        }

    def _draw(self, canvas: Canvas) -> None:
        report.draw(canvas, self)


@job
def fir(
    taps: int | None,
    bits: int | None,
    bands: Sequence[str | Sequence[float]] | None,
    method: str = "minimax",
    *,
    type: str = "symmetric",
    coefficients: PathLike | ArrayLike | None = None,
    sample_rate_hz: float | str | None = None,
    frac_bits: int | None = None,
    no_overflow: bool = False,
    quantizer: str | None = None,
    seed: int = 0,
    effort: float = 1.0,
    folder: PathLike | None = None,
    format: str | Sequence[str] | None = None,
    name: str | None = None,
    template: PathLike | None = None,
    **params: Any,
) -> Fir:
    """Design a fixed-point FIR filter from bands, or quantize one designed elsewhere, as `hwbeam fir` does.

    Parameters
    ----------
    taps : int or None
        From 2 to 1024, or None with `coefficients`.
    bits : int
        Of each tap, with its sign: 4 to 32.
    bands : sequence or None
        Each is (start, end, level) or (start, end, level, weight). Edges are in units of pi, or in hertz if
        there is a sample rate. With `coefficients` they may be None, or say where the response matters.
    method : str, optional
        "minimax" (or "remez"), "least-squares", "window", or a window's name.
    type : {"symmetric", "hilbert", "differentiator"}, optional
        A Hilbert transformer delays every phase by 90 degrees. A differentiator's gain is the band's level
        times the frequency in radians a sample, and its error is relative. Both have antisymmetric taps.
    coefficients : path or array_like, optional
        The taps to quantize, with the first on the newest sample: numbers, or a text, CSV, .coe, C, .npy or
        .mat file.
    sample_rate_hz : float, optional
    frac_bits : int, optional
        The default is `bits - 1`, or fewer if a tap needs the room.
    no_overflow : bool, optional
        Lower the gain until no input can take the output past full scale.
    quantizer, seed, effort : optional
        As for `quantize`.
    folder, format, name, template : optional
        Also write source files, as `generate` does.
    **params
        The window's parameters, singly or as the mapping `params`; and the settings of `Fir.datapath`.

    Returns
    -------
    Fir

    Examples
    --------
    >>> hwbeam.fir(35, 16, [(0, 0.4, 1), (0.5, 1, 0)], quantizer="round").peak_error < 0.017
    True
    >>> hwbeam.fir(None, 8, None, coefficients=[0.25, 0.5, 0.25]).taps.tolist()
    [32, 64, 32]
    """
    for keyword, value in (("format", format), ("template", template)):
        if folder is None and value is not None:
            raise InputError(f"{argument(keyword)} needs a folder to write to; add {argument('folder')}")
    if folder is None and name is not None:
        warn(f"{argument('name')} has no effect without {argument('folder')}")
    output = None if folder is None else Output.of(folder, format, name or DEFAULT_NAME, template)
    settings = {key: params.pop(key) for key in DataPathSpec.model_fields if key in params}
    params |= params.pop("params", None) or {}
    if bits is None:
        raise InputError(f"give the width of a tap, as in {argument('bits', 16)}")
    spec = validate(QuantizerSpec, {"name": quantizer, "seed": seed, "effort": effort})
    for keyword in ("seed", "effort"):
        if spec.name == "round" and getattr(spec, keyword) != getattr(QuantizerSpec(), keyword):
            warn(f"{argument(keyword)} has no effect with {argument('quantizer', 'round')}")
    words = WordFormat(bits, frac_bits, no_overflow, spec)
    rate_hz = None if sample_rate_hz is None else parse_sample_rate(sample_rate_hz)
    wanted = _specification(bands, type.strip().lower(), rate_hz)
    if coefficients is not None:
        if method != "minimax" or params:
            unused = argument("params" if params else "method")
            raise InputError(f"{argument('coefficients')} are already designed; drop {unused}")
        found = from_coefficients(_given(coefficients, taps, bits), wanted, words)
    elif taps is None or not wanted.bands:
        raise InputError(f"give {argument('taps')} and {argument('bands')}, or {argument('coefficients')}")
    else:
        found = from_bands(taps, wanted, method, params, words)
    result = Fir(replace(found, sample_rate_hz=rate_hz), settings)
    datapath = result.datapath()
    if output is not None:
        result.files = output.write_fir(result, datapath)
    return result


def _specification(
    bands: Sequence[str | Sequence[float]] | None, type: str, sample_rate_hz: float | None
) -> WantedResponse:
    type = "symmetric" if type == "bandpass" else type  # SciPy's word
    if type not in TYPES:
        raise InputError(f"unknown type of filter {type!r}; {suggest(type, TYPES)}")
    if bands is None and type != "symmetric":
        raise InputError(f"{argument('type')} says what the bands mean; add {argument('bands')}")
    return WantedResponse(() if bands is None else parse_bands(bands, sample_rate_hz), type)


def _given(coefficients: PathLike | ArrayLike, taps: int | None, bits: int) -> Coefficients:
    if isinstance(coefficients, str | os.PathLike):
        given = read_coefficients(Path(coefficients), bits)
    else:
        given = as_coefficients(coefficients, argument("coefficients"))
    if taps not in (None, len(given.values)):
        raise InputError(f"{given.source} has {len(given.values)} taps, not {taps}; drop {argument('taps')}")
    return given
