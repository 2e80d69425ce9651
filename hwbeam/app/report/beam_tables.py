"""The tables that the terminal and the HTML report both show, built from a command's JSON document."""

from collections.abc import Sequence

import numpy as np

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.broadband import band_grid
from hwbeam.app.report.grid import Grid, angle_text, figure_text, number
from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.base.numeric import to_db
from hwbeam.base.text import frequency_text

# Key, label and format. A row appears if any column has a value for it.
_FIGURES = (
    ("peak_deg", "peak (deg)", ".2f"),
    ("peak_theta_deg", "peak theta (deg)", ".2f"),
    ("peak_phi_deg", "peak phi (deg)", ".1f"),
    ("hpbw_deg", "HPBW (deg)", ".2f"),
    ("hpbw_x_deg", "HPBW along x (deg)", ".2f"),
    ("hpbw_y_deg", "HPBW along y (deg)", ".2f"),
    ("hpbw_theta_deg", "HPBW along theta (deg)", ".2f"),
    ("hpbw_phi_deg", "HPBW along phi (deg)", ".2f"),
    ("bwnn_u", "null to null (u)", ".4f"),
    ("bwnn_v", "null to null (v)", ".4f"),
    ("peak_sidelobe_db", "sidelobe (dB)", ".2f"),
    ("ripple_db", "ripple (dB)", ".2f"),
    ("stopband_db", "stop band (dB)", ".2f"),
    ("mask_excess_db", "outside the mask (dB)", ".2f"),
    ("null_depth_db", "worst null (dB)", ".1f"),
    ("central_null_db", "central null (dB)", ".1f"),
    ("slope_per_deg", "slope (1/deg)", ".4f"),
    ("directivity_dbi", "directivity (dBi)", ".2f"),
    ("realized_gain_dbi", "realized gain (dBi)", ".2f"),
    ("scan_loss_db", "scan loss (dB)", ".2f"),
    ("cross_polar_db", "cross-polar (dB)", ".1f"),
    ("active_reflection_db", "worst active reflection (dB)", ".1f"),
    ("taper_efficiency", "taper efficiency", ".3f"),
    ("gain_db", "gain (dB of full)", ".2f"),
    ("min_gain_db", "least gain (dB of full)", ".2f"),
    ("sinr_db", "SINR (dB)", ".2f"),
    ("objective_db", "objective (dB)", ".2f"),
)
_SUMMARY_KEYS = (
    *("peak_deg", "peak_theta_deg", "peak_phi_deg", "hpbw_deg", "hpbw_x_deg", "hpbw_phi_deg", "bwnn_u"),
    "peak_sidelobe_db",
    *("ripple_db", "stopband_db", "mask_excess_db"),
    *("null_depth_db", "central_null_db", "directivity_dbi", "realized_gain_dbi"),
    *("min_gain_db", "sinr_db"),
)
_STEEP_DEG = 60
_MOST_BAND_GRIDS = 3
_STAGES = {"ideal": "ideal", "rounded": "rounded", "quantized": "predicted", "measured": "measured"}


def beam_title(index: int, beam: Document) -> str:
    if "steer_deg" in beam:
        return f"Beam {index}: {beam['name']} at {angle_text(beam['steer_deg'])} deg"
    if request := beam.get("request"):
        level = f", sidelobes of {request['sidelobe_db']:g} dB" if request["sidelobe_db"] else ""
        return f"Beam {index}: asked for at {angle_text(request['steer_deg'])} deg{level}"
    return f"Beam {index}"


def _figures(beam: Document, stage: str) -> Document:
    figures = dict(beam[stage]["metrics"])
    if "objective_db" in beam[stage]:
        figures["objective_db"] = beam[stage]["objective_db"]
    if beam.get("request", {}).get("kind") == "shaped":  # these describe one ripple of the top, not the shape
        for key in ("peak_sidelobe_db", "bwnn_u", "bwnn_v"):
            figures.pop(key, None)
    # Cuts in u and v do not show a beam at the horizon, and elsewhere one pair of widths is enough.
    aim_deg = beam.get("steer_deg", [figures.get("peak_theta_deg", 0)])
    is_steep = isinstance(aim_deg, list) and aim_deg[0] > _STEEP_DEG
    hidden = ["hpbw_theta_deg", "hpbw_phi_deg"]
    if is_steep:
        hidden = ["hpbw_x_deg", "hpbw_y_deg", "bwnn_u", "bwnn_v"]
    for key in hidden:
        figures.pop(key, None)
    return figures


def beam_grid(index: int, beam: Document) -> Grid:
    """One beam, with its stages side by side."""
    stages = [stage for stage in _STAGES if stage in beam]
    columns = [_figures(beam, stage) for stage in stages]
    rows = [
        [label, *(figure_text(key, column[key], style) if key in column else "" for column in columns)]
        for key, label, style in _FIGURES
        if any(key in column for column in columns)
    ]
    return Grid(beam_title(index, beam), ["", *(_STAGES[stage] for stage in stages)], rows)


def summary_grid(beams: Sequence[Document], stage: str) -> Grid:
    """Many beams at one stage, one a row."""
    present = [(index, beam, _figures(beam, stage)) for index, beam in enumerate(beams) if stage in beam]
    shown = [
        figure
        for figure in _FIGURES
        if figure[0] in _SUMMARY_KEYS and any(figure[0] in row for *_, row in present)
    ]
    rows = [
        [
            str(index),
            beam["name"],
            *(figure_text(key, row[key], style) if key in row else "" for key, _, style in shown),
        ]
        for index, beam, row in present
    ]
    header = ["#", "name", *(label for _, label, _ in shown)]
    for key, label, text in (("mode", "mode", str), ("frequency_hz", "frequency", frequency_text)):
        if len({beam[key] for beam in beams}) > 1:
            header.insert(2, label)
            for row, (_, beam, _) in zip(rows, present, strict=True):
                row.insert(2, text(beam[key]))
    extras = {}
    if stage == "quantized" and any("rounded" in beam for beam in beams):
        extras["rounded sidelobe"] = [
            _figures(beam, "rounded" if "rounded" in beam else stage).get("peak_sidelobe_db")
            for _, beam, _ in present
        ]
    if stage == "quantized" and any("expected" in beam for beam in beams):
        extras["95% of boards"] = [beam["expected"]["peak_sidelobe_db"]["p95"] for _, beam, _ in present]
    for label, values in extras.items():
        header.append(label)
        for row, value in zip(rows, values, strict=True):
            row.append(number(value, ".2f"))
    if stage == "measured":
        header.append("verdict")
        for row, (_, beam, _) in zip(rows, present, strict=True):
            row.append("pass" if beam["measured"]["passed"] else "FAIL")
    return Grid(_STAGES[stage].capitalize(), header, rows, 2)


def grids(beams: Sequence[Document], first: int = 0) -> list[Grid]:
    """`first` is the number of a lone beam that was chosen from several."""
    bands = band_grids(beams)
    if len(beams) == 1:
        return [beam_grid(first, beams[0]), *bands]
    return [
        summary_grid(beams, stage)
        for stage in ("ideal", "quantized", "measured")
        if any(stage in beam for beam in beams)
    ] + bands


def band_grids(beams: Sequence[Document]) -> list[Grid]:
    if any("bandwidth_hz" in beam.get("band", ()) for beam in beams):
        from hwbeam.app.report.band import edges_grid  # seldom needed

        return [edges_grid(beams)]
    return [band_grid(index, beam) for index, beam in enumerate(beams[:_MOST_BAND_GRIDS]) if "band" in beam]


def expectation_line(expected: Document) -> str:
    parts = [
        f"{label} {number(spread['p50'], style)} / {number(spread['p95'], style)} {unit}"
        for key, label, style, unit in (
            ("peak_sidelobe_db", "sidelobe", ".1f", "dB"),
            ("null_depth_db", "worst null", ".1f", "dB"),
            ("pointing_error_deg", "pointing error", ".2f", "deg"),
        )
        if (spread := expected[key]) is not None
    ]
    errors = f"{expected['gain_error_db']:.2f} dB and {expected['phase_error_deg']:.1f} deg rms"
    return f"Expect, with channel errors of {errors} (median / 95% of boards): {', '.join(parts)}."


def weights_grid(beam: Document) -> Grid:
    stages = [stage for stage in ("ideal", "quantized") if stage in beam]
    header = ["element"]
    columns = []
    for stage in stages:
        weights = np.array(beam[stage]["weights"]) @ [1, 1j]
        scale = np.abs(weights).max() if stage == "ideal" else 1
        header += [f"{_STAGES[stage]} dB", "deg"]
        columns += [
            [number(x, ".2f") for x in to_db(weights / scale)],
            [number(x, ".1f") for x in np.angle(weights, deg=True)],
        ]
    if "quantized" in beam and "taps" not in beam["quantized"]["codes"][0]:
        for name in beam["quantized"]["codes"][0]:
            header.append(name)
            columns.append([str(code[name]) for code in beam["quantized"]["codes"]])
    return Grid(
        "Weights", header, [[str(index), *row] for index, row in enumerate(zip(*columns, strict=True))], 0
    )


def listings(array: Array, document: Document) -> list[Grid]:
    """The zeros and the co-array, where they were asked for."""
    found = []
    for index, beam in enumerate(document["beams"]):
        if array.lattice is not None and "zeros" in beam.get("ideal", ()):
            rows = []
            for zero in (complex(*pair) for pair in beam["ideal"]["zeros"]):
                u = np.angle(zero) / (2 * np.pi * array.lattice.dx_wl)
                is_null = abs(abs(zero) - 1) < 1e-4 and abs(u) <= 1 + 1e-9
                angle = number(Direction(float(u)).angle_deg, ".2f") if is_null else "-"
                rows.append([f"{abs(zero):.4f}", number(float(np.angle(zero, deg=True)), ".2f"), angle])
            found.append(Grid(f"Zeros of beam {index}", ["|z|", "arg z (deg)", "null at (deg)"], rows, 0))
    if "coarray" in document:
        counted = zip(document["coarray"]["lags_wl"], document["coarray"]["pairs"], strict=True)
        found.append(
            Grid(
                "Co-array",
                ["lag (wavelengths)", "pairs"],
                [[f"{lag:g}", str(count)] for lag, count in counted],
                0,
            )
        )
    return found
