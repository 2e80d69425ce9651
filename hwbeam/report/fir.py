"""What the fir command shows."""

from typing import Any

import numpy as np

from hwbeam.base.numeric import to_db
from hwbeam.filters.design import Fir, amplitude
from hwbeam.report.figures import Canvas
from hwbeam.report.grid import Block, Grid
from hwbeam.report.summary import datapath_line
from hwbeam.workflow.evaluation import Document


def heading_line(fir: Fir) -> str:
    gain = f", gain {fir.gain:.4g}" * (fir.gain != 1)
    return (
        f"FIR filter: {len(fir.taps)} taps of {fir.bits} bits over 2^{fir.frac_bits}, by {fir.method}, "
        f"quantizer {fir.quantizer}{gain}"
    )


def bands_grid(fir: Fir) -> Grid:
    scale, unit = _nyquist(fir), "Hz" if fir.sample_rate_hz else "pi"
    errors = [fir.band_errors(taps) for taps in _stages(fir).values()]
    rows = [
        [
            f"{band.start * scale:g} to {band.end * scale:g}",
            f"{band.level:g}",
            f"{band.weight:g}",
            *(f"{error:.4g} ({to_db(error):.1f} dB)" for error in some),
        ]
        for band, *some in zip(fir.bands, *errors, strict=True)
    ]
    return Grid("Largest error in each band", [f"band ({unit})", "level", "weight", *_stages(fir)], rows)


def summary(fir: Fir, document: Document) -> list[Block]:
    return [
        heading_line(fir),
        "",
        bands_grid(fir),
        f"Taps: {' '.join(map(str, document['taps']))}",
        f"Peak weighted error: {document['peak_error']:.5g} (ideal {document['ideal']['peak_error']:.5g}, "
        f"rounded {document['rounded']['peak_error']:.5g}).",
        datapath_line(document["datapath"]),
        *[f"Wrote {', '.join(document['files'])}"] * bool(document["files"]),
    ]


def draw(canvas: Canvas, fir: Fir) -> None:
    scale, frequencies = _nyquist(fir), np.linspace(0, 1, max(2001, 8 * len(fir.taps)))
    styles: dict[str, dict[str, Any]] = {
        "ideal": {"color": "0.45", "linestyle": "--", "linewidth": 1},
        "rounded": {"color": "C1", "linewidth": 1},
        "quantized": {"color": "C0", "linewidth": 1.5},
    }
    response, error = canvas.panels(2, height_ratios=[2, 1])
    response.sharex(error)
    for stage, taps in _stages(fir).items():
        response.plot(frequencies * scale, to_db(amplitude(taps, frequencies)), label=stage, **styles[stage])
        for band in fir.bands:
            grid = band.grid(len(frequencies))
            error.plot(
                grid * scale,
                band.weight * (amplitude(taps, grid) / fir.gain - band.level),
                **styles[stage],
            )
    floor_db = float(to_db(min(fir.band_errors(fir.ideal)) * fir.gain).clip(-180)) - 25
    response.set(
        ylabel="gain (dB)",
        ylim=(floor_db, float(to_db(fir.gain * max(band.level for band in fir.bands))) + 6),
    )
    error.set(
        ylabel="weighted error",
        xlabel=f"frequency ({'Hz' if fir.sample_rate_hz else 'units of pi'})",
        xlim=(0, scale),
    )
    canvas.legend(response)
    canvas.title(heading_line(fir))


def _nyquist(fir: Fir) -> float:
    return fir.sample_rate_hz / 2 if fir.sample_rate_hz else 1


def _stages(fir: Fir) -> dict[str, Any]:
    scale = 2.0**fir.frac_bits
    rounded = {} if fir.quantizer == "round" else {"rounded": fir.rounded / scale}
    return {"ideal": fir.ideal, **rounded, "quantized": fir.taps / scale}
