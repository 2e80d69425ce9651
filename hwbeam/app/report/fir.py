"""What the fir command shows."""

from typing import Any

import numpy as np

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block, Grid
from hwbeam.app.report.summary import datapath_line
from hwbeam.base.numeric import to_db
from hwbeam.beams.filters.fixed import FixedPointFir
from hwbeam.beams.filters.response import response


def heading_line(fir: FixedPointFir) -> str:
    gain = f", gain {fir.gain:.4g}" if fir.gain != 1 else ""
    return (
        f"{fir.title}: {len(fir.taps)} taps of {fir.bits} bits over 2^{fir.frac_bits}, {fir.origin}, "
        f"quantizer {fir.quantizer}{gain}"
    )


def bands_grid(fir: FixedPointFir) -> Grid:
    scale = _nyquist(fir)
    unit = "Hz" if fir.sample_rate_hz else "pi"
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
    title = "Largest error in each band"
    if fir.type == "differentiator":
        title += " (relative, in a passband)"
    return Grid(title, [f"band ({unit})", "level", "weight", *_stages(fir)], rows)


def summary(fir: FixedPointFir, document: Document) -> list[Block]:
    error, ideal, rounded = (one["peak_error"] for one in (document, document["ideal"], document["rounded"]))
    if fir.bands:
        error_line = f"Peak weighted error: {error:.5g} (ideal {ideal:.5g}, rounded {rounded:.5g})."
    elif error:
        error_line = (
            f"Largest change in the response: {error:.5g}, or {to_db(error):.1f} dB (rounded {rounded:.5g})."
        )
    else:
        error_line = "The taps are exact in this format."
    blocks: list[Block] = [heading_line(fir), ""]
    if fir.bands:
        blocks.append(bands_grid(fir))
    blocks.append(f"Taps: {' '.join(map(str, document['taps']))}")
    blocks.append(error_line)
    blocks.append(datapath_line(document["datapath"]))
    if document["files"]:
        blocks.append(f"Wrote {', '.join(document['files'])}")
    return blocks


def draw(canvas: Canvas, fir: FixedPointFir) -> None:
    scale = _nyquist(fir)
    frequencies = np.linspace(0, 1, max(2001, 8 * len(fir.taps)))
    styles: dict[str, dict[str, Any]] = {
        "ideal": {"color": "0.45", "linestyle": "--", "linewidth": 1},
        "rounded": {"color": "C1", "linewidth": 1},
        "quantized": {"color": "C0", "linewidth": 1.5},
    }
    gain, error = canvas.panels(2, height_ratios=[2, 1])
    gain.sharex(error)
    for stage, taps in _stages(fir).items():
        gain.plot(
            frequencies * scale, to_db(np.abs(response(taps, frequencies))), label=stage, **styles[stage]
        )
        for band in fir.bands or [None]:
            grid, errors = fir.errors(taps, band, len(frequencies))
            error.plot(grid * scale, errors * (band.weight if band else 1), **styles[stage])
    top_db = float(to_db(np.abs(response(fir.ideal, frequencies)).max()))
    smallest_error = min(fir.band_errors() or [fir.peak_error or 2.0**-fir.frac_bits])
    floor_db = min(float(to_db(smallest_error * fir.gain).clip(-180)), top_db) - 30
    gain.set(ylabel="gain (dB)", ylim=(floor_db, top_db + 6))
    error.set(
        ylabel="weighted error" if fir.bands else "change in the response",
        xlabel=f"frequency ({'Hz' if fir.sample_rate_hz else 'units of pi'})",
        xlim=(0, scale),
    )
    canvas.legend(gain)
    canvas.title(heading_line(fir))


def _nyquist(fir: FixedPointFir) -> float:
    return fir.sample_rate_hz / 2 if fir.sample_rate_hz else 1


def _stages(fir: FixedPointFir) -> dict[str, Any]:
    scale = 2.0**fir.frac_bits
    rounded = {} if fir.quantizer == "round" else {"rounded": fir.rounded / scale}
    return {"ideal": fir.ideal, **rounded, "quantized": fir.taps / scale}
