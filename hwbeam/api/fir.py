"""Fixed-point FIR filters."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hwbeam.api.result import Document, PlottableResult, job
from hwbeam.array.directions import parse_frequency
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.filters import design as filters
from hwbeam.hardware.datapath import DataPath, DataPathSpec
from hwbeam.report import fir as report
from hwbeam.report.figures import Canvas
from hwbeam.report.grid import Block
from hwbeam.table.render import Output
from hwbeam.workflow.options import PathLike

DEFAULT_NAME = "hwbeam_fir"
_LOWEST_BARE_RATE_HZ = 1e-3


class Fir(PlottableResult, filters.Fir):
    """A fixed-point filter: `taps / 2**frac_bits`, with `taps[0]` on the newest sample.

    Attributes
    ----------
    taps : ndarray of int
    bits : int
        Of each tap, with its sign.
    frac_bits : int
    peak_error : float
        The largest weighted error in the bands.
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

    def __init__(self, designed: filters.Fir, settings: dict[str, Any]) -> None:
        filters.Fir.__init__(self, **vars(designed))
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
    taps: int,
    bits: int,
    bands: Sequence[str | Sequence[float]],
    method: str = "minimax",
    *,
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
    """Design a fixed-point FIR filter from bands, as `hwbeam fir` does.

    Parameters
    ----------
    taps : int
    bits : int
        Of each tap, with its sign: 4 to 32.
    bands : sequence
        Each is (start, end, level) or (start, end, level, weight). Edges are in units of pi, or in hertz if
        there is a sample rate.
    method : str, optional
        "minimax", "least-squares", "window", or a window's name.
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
    """
    for keyword, value in (("format", format), ("name", name), ("template", template)):
        if folder is None and value is not None:
            raise InputError(f"{argument(keyword)} needs a folder to write to; add {argument('folder')}")
    output = None if folder is None else Output.of(folder, format, name or DEFAULT_NAME, template)
    settings = {key: params.pop(key) for key in DataPathSpec.model_fields if key in params}
    params |= params.pop("params", None) or {}
    if isinstance(sample_rate_hz, str):
        sample_rate_hz = parse_frequency(sample_rate_hz, _LOWEST_BARE_RATE_HZ)
    keywords: dict[str, Any] = {
        "sample_rate_hz": sample_rate_hz,
        "frac_bits": frac_bits,
        "no_overflow": no_overflow,
        "quantizer": quantizer,
        "seed": seed,
        "effort": effort,
    }
    for key in params.keys() & {*keywords, "taps", "bits", "bands", "method"}:
        raise InputError(f"{key} is no parameter of a window")
    result = Fir(filters.fir(taps, bits, bands, method, **keywords, **params), settings)
    datapath = result.datapath()
    if output is not None:
        result.files = output.write_fir(result, datapath)
    return result
