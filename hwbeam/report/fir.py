"""What the fir command shows."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hwbeam.base.numeric import to_db
from hwbeam.filters.design import Fir, amplitude
from hwbeam.hardware.datapath import DataPath
from hwbeam.report.figures import drawing, to_bytes
from hwbeam.report.grid import Grid
from hwbeam.report.summary import datapath_line
from hwbeam.workflow.outcome import Document


def fir_document(fir: Fir, datapath: DataPath) -> Document:
    scale = _nyquist(fir)
    unit = "hz" if fir.sample_rate_hz else "pi"
    return {
        "taps": fir.taps.tolist(),
        "bits": fir.bits,
        "frac_bits": fir.frac_bits,
        "peak_error": fir.peak_error,
        "method": fir.method,
        "quantizer": fir.quantizer,
        "gain": fir.gain,
        "sample_rate_hz": fir.sample_rate_hz,
        "bands": [
            {
                f"from_{unit}": band.start * scale,
                f"to_{unit}": band.end * scale,
                "level": band.level,
                "weight": band.weight,
                "error": error,
            }
            for band, error in zip(fir.bands, fir.band_errors(), strict=True)
        ],
        "ideal": {"taps": fir.ideal.tolist(), "peak_error": fir.peak_error_of(fir.ideal)},
        "rounded": {
            "taps": fir.rounded.tolist(),
            "peak_error": fir.peak_error_of(fir.rounded / 2.0**fir.frac_bits),
        },
        "datapath": asdict(datapath) | {"headroom_db": datapath.headroom_db(fir.taps)},
    }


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


def closing_lines(document: Document) -> list[str]:
    return [
        f"Taps: {' '.join(map(str, document['taps']))}",
        f"Peak weighted error: {document['peak_error']:.5g} (ideal {document['ideal']['peak_error']:.5g}, "
        f"rounded {document['rounded']['peak_error']:.5g}).",
        datapath_line(document["datapath"]),
    ]


def plot(fir: Fir, format: str) -> bytes:
    scale, frequencies = _nyquist(fir), np.linspace(0, 1, max(2001, 8 * len(fir.taps)))
    styles: dict[str, dict[str, Any]] = {
        "ideal": {"color": "0.45", "linestyle": "--", "linewidth": 1},
        "rounded": {"color": "C1", "linewidth": 1},
        "quantized": {"color": "C0", "linewidth": 1.5},
    }
    with drawing() as figure:
        response, error = figure.subplots(2, sharex=True, height_ratios=[2, 1])
        for stage, taps in _stages(fir).items():
            response.plot(
                frequencies * scale, to_db(amplitude(taps, frequencies)), label=stage, **styles[stage]
            )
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
        figure.legend(loc="outside right center")
        figure.suptitle(heading_line(fir))
        return to_bytes(figure, format)


def _nyquist(fir: Fir) -> float:
    return fir.sample_rate_hz / 2 if fir.sample_rate_hz else 1


def _stages(fir: Fir) -> dict[str, Any]:
    scale = 2.0**fir.frac_bits
    rounded = {} if fir.quantizer == "round" else {"rounded": fir.rounded / scale}
    return {"ideal": fir.ideal, **rounded, "quantized": fir.taps / scale}
