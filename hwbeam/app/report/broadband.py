"""A broadband beam across its band: the table of its figures, and angle against frequency."""

from dataclasses import replace

import numpy as np

from hwbeam.app.job.evaluation import Document, EvaluatedBeam, Evaluation
from hwbeam.app.report.curves import azimuth_cone_deg, cut_phi_deg, is_seen_in_azimuth
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Grid, figure_text, number
from hwbeam.array.patterns import field_toward
from hwbeam.array.vectors import from_angles
from hwbeam.base.numeric import to_db
from hwbeam.base.text import frequency_text

_RANGE_DB = 50
_COLUMNS = (
    ("peak_deg", "peak (deg)"),
    ("peak_theta_deg", "peak theta (deg)"),
    ("peak_phi_deg", "peak phi (deg)"),
    ("hpbw_deg", "HPBW (deg)"),
    ("hpbw_phi_deg", "HPBW along phi (deg)"),
    ("peak_sidelobe_db", "sidelobe (dB)"),
    ("directivity_dbi", "directivity (dBi)"),
    ("gain_db", "gain (dB of full)"),
)


def band_grid(index: int, beam: Document) -> Grid:
    entries = beam["band"]["frequencies"]
    is_measured = any("measured" in entry for entry in entries)
    columns = [column for column in _COLUMNS if column[0] in entries[0]["metrics"]]
    rows = []
    for entry in entries:
        row = [
            frequency_text(round(entry["frequency_hz"])),
            *(figure_text(key, entry["metrics"].get(key), ".2f") for key, _ in columns),
        ]
        measured = entry.get("measured")
        if measured:
            row.append(number(measured["metrics"].get("hpbw_deg"), ".2f"))
            row.append("pass" if measured["passed"] else "FAIL")
        elif is_measured:
            row += ["", ""]
        rows.append(row)
    title = f"Beam {index} across the band"
    spread = beam["band"]["hpbw_spread"]
    if spread is not None:
        title += f": its width varies by {spread:.1%}"
    header = ["frequency", *(label for _, label in columns)]
    if is_measured:
        header += ["measured HPBW", "verdict"]
    return Grid(title, header, rows)


def band_map(canvas: Canvas, evaluation: Evaluation, beams: list[EvaluatedBeam]) -> None:
    board = evaluation.board
    table = evaluation.table
    band = evaluation.array.band
    assert board is not None and table is not None and band is not None
    frequencies = band.frequencies(32)
    boards = [board.at_frequency(hertz) for hertz in frequencies.tolist()]
    columns = min(len(beams), 3)
    panels = canvas.panels(-(-len(beams) // columns), columns, count=len(beams))
    for axes, beam in zip(panels, beams, strict=True):
        if is_seen_in_azimuth(replace(beam, measurement=None)):
            reach = 180
            label = f"phi at theta = {azimuth_cone_deg(beam):.4g} (degrees)"
            angles = np.linspace(-reach, reach, 361)
            directions = from_angles(np.radians(azimuth_cone_deg(beam)), np.radians(angles))
        else:
            reach = 90
            label = "angle from broadside (degrees)"
            angles = np.linspace(-reach, reach, 361)
            directions = from_angles(np.radians(angles), np.radians(cut_phi_deg(beam.array, beam)))
        codes = table.codes[beam.index]
        fields = [field_toward(one.array, one.gains(codes)[None], directions)[0] for one in boards]
        level_db = to_db(fields).T - to_db(fields).max()
        mesh = axes.pcolormesh(frequencies, angles, level_db, vmin=-_RANGE_DB, vmax=0, rasterized=True)
        axes.contour(
            frequencies,
            angles,
            level_db - level_db.max(axis=0),
            [-3.01],
            colors="white",
            linewidths=0.8,
            linestyles="solid",
        )
        axes.set(
            xscale="log",
            xlabel="frequency (Hz)",
            ylabel=label,
            yticks=range(-reach, reach + 1, reach // 3),
        )
        if len(beams) > 1:
            axes.set(title=f"beam {beam.index}")
        axes.set_xticks(band.frequencies(1), [f"{hertz:.4g}" for hertz in band.frequencies(1)])
        axes.minorticks_off()
        axes.grid(False)
    canvas.colorbar(mesh, "predicted level (dB); white: half power")
