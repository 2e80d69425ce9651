"""What the codebook command shows."""

from typing import Any

import numpy as np

from hwbeam.app.job.coverage import Coverage
from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block, Grid, angle_text, number
from hwbeam.base.numeric import Floats, to_db
from hwbeam.base.text import counted

_GAIN_LABEL = "gain (dB of full)"
_LINE_POINTS = 2001
_MOST_DRAWN_BEAMS = 128


def coverage_blocks(coverage: Document) -> list[Block]:
    figures = {"least": coverage["min_gain_db"], **coverage["gain_db"], "mean": coverage["mean_gain_db"]}
    blocks: list[Block] = [
        Grid(
            f"Coverage of {_cover_text(coverage)}, over solid angle",
            ["", *(f"{name[1:]}%" if name.startswith("p") else name for name in figures)],
            [["best beam's gain (dB of full)", *(number(value, ".2f") for value in figures.values())]],
        )
    ]
    if coverage["groups"]:
        rows = [
            [str(one["wide"]), f"{one['narrow'][0]} to {one['narrow'][-1]}"] for one in coverage["groups"]
        ]
        blocks.append(Grid("Groups", ["wide beam", "over the narrow beams"], rows, 2))
    return [*blocks, scan_loss_line(coverage)]


def scan_loss_line(coverage: Document) -> str:
    return (
        f"With {counted(coverage['beams'], 'beam')}, the scan loss is at most "
        f"{coverage['max_scan_loss_db']:.2f} dB, at {angle_text(coverage['max_scan_loss_at_deg'])} deg."
    )


def draw_coverage(canvas: Canvas, coverage: Coverage, document: Document) -> None:
    """The envelope, and beside it the distribution of its gain."""
    envelope, distribution = canvas.panels(1, 2, inches=(11, 4.6))
    (_draw_map if coverage.region.array.planar else _draw_line)(canvas, envelope, coverage)
    samples = coverage.region.samples
    inside = samples.shares > 0
    curves = {"best narrow beam" if coverage.wide else "best beam": (coverage.sampled.gain, "C0", "-")}
    if coverage.wide:
        curves["best wide beam"] = (coverage.envelope(coverage.wide, *samples[:2]).gain, "C1", "-")
    curves["a beam steered right there"] = (coverage.sampled.most, "0.3", "--")
    for label, (gains, colour, style) in curves.items():
        shares = np.linspace(0, 100, np.count_nonzero(inside))
        distribution.plot(np.sort(_db(gains[inside])), shares, style, color=colour, label=label)
    distribution.set(xlabel=_GAIN_LABEL, ylabel="solid angle with less gain (%)", ylim=(0, 100))
    distribution.set_xlim(left=max(distribution.get_xlim()[0], document["median_gain_db"] - 25))
    distribution.legend()
    canvas.title(f"{_cover_text(document).capitalize()}. {scan_loss_line(document)}")


def _draw_line(canvas: Canvas, axes: Any, coverage: Coverage) -> None:
    theta = np.linspace(-np.pi / 2, np.pi / 2, _LINE_POINTS)
    phi = np.zeros(_LINE_POINTS)
    degrees = np.degrees(theta)
    if len(coverage.narrow) <= _MOST_DRAWN_BEAMS:
        for beam in coverage.narrow:
            axes.plot(degrees, _db(coverage.envelope([beam], theta, phi).gain), color="0.7", linewidth=0.5)
    for beam in coverage.wide:
        axes.plot(degrees, _db(coverage.envelope([beam], theta, phi).gain), color="C1", linewidth=1)
    found = coverage.envelope(coverage.narrow, theta, phi)
    axes.plot(degrees, _db(found.most), "--", color="0.3", linewidth=1)
    axes.plot(degrees, _db(found.gain), color="C0")
    axes.axvspan(*np.degrees(coverage.region.theta), color="C0", alpha=0.07)
    top = float(_db(found.most).max())
    axes.set(xlabel="angle (deg)", ylabel=_GAIN_LABEL, xlim=(-90, 90), ylim=(top - 15, top + 1))
    axes.set_xticks(range(-90, 91, 30))


def _draw_map(canvas: Canvas, axes: Any, coverage: Coverage) -> None:
    theta, phi, _ = coverage.region.samples
    x = np.degrees(theta) * np.cos(phi)
    y = np.degrees(theta) * np.sin(phi)
    level = _db(coverage.sampled.gain)
    size = 1e5 / len(x)  # square points: neighbouring dots just overlap
    image = axes.scatter(
        x, y, size, level, vmin=max(level.min(), level.max() - 15), linewidths=0, rasterized=True
    )
    aims = [beam.ideal.steer for beam in coverage.narrow if beam.ideal]
    radii, turns = np.array([(aim.theta_deg, np.radians(aim.phi_deg)) for aim in aims]).T
    axes.plot(radii * np.cos(turns), radii * np.sin(turns), "k+", markersize=4)
    axes.set(xlabel="theta cos(phi) (deg)", ylabel="theta sin(phi) (deg)", aspect="equal")
    canvas.figure.colorbar(image, ax=axes, label=_GAIN_LABEL)


def _cover_text(coverage: Document) -> str:
    if "angles_deg" in coverage:
        return "{:g} to {:g} deg".format(*coverage["angles_deg"])
    is_round = coverage["phi_deg"][1] - coverage["phi_deg"][0] == 360
    phi = "" if is_round else " and phi {:g} to {:g}".format(*coverage["phi_deg"])
    return "theta {:g} to {:g}".format(*coverage["theta_deg"]) + f"{phi} deg"


def _db(gains: Floats) -> Floats:
    return to_db(gains) / 2
