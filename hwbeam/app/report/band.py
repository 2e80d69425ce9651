"""The loss and the squint of beams at the edges of their band."""

from collections.abc import Sequence

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.grid import Grid, figure_text, number
from hwbeam.base.text import frequency_text

_METRICS = (
    ("peak_deg", "peak (deg)"),
    ("peak_sidelobe_db", "sidelobe (dB)"),
    ("null_depth_db", "worst null (dB)"),
    ("gain_db", "gain (dB of full)"),
)


def edges_grid(beams: Sequence[Document]) -> Grid:
    """A lone beam has a row for each frequency. Of several, each has one row with its worst figures."""
    bandwidth_hz = next(beam["band"]["bandwidth_hz"] for beam in beams if "band" in beam)
    title = f"Over a band of {frequency_text(bandwidth_hz)}"
    if len(beams) > 1:
        rows = [
            [str(index), beam["name"], frequency_text(beam["frequency_hz"]), *_loss_and_squint(beam["band"])]
            for index, beam in enumerate(beams)
            if "band" in beam
        ]
        return Grid(f"{title}, at worst", ["#", "name", "middle", "loss (dB)", "squint (deg)"], rows, 2)
    entries = beams[0]["band"]["frequencies"]
    metrics = [(key, label) for key, label in _METRICS if key in entries[0]["metrics"]]
    header = ["frequency", "loss (dB)", "squint (deg)", *(label for _, label in metrics)]
    rows = [
        [
            frequency_text(round(entry["frequency_hz"])),
            *_loss_and_squint(entry),
            *(figure_text(key, entry["metrics"].get(key), ".2f") for key, _ in metrics),
        ]
        for entry in entries
    ]
    if any("measured" in entry for entry in entries):
        header.append("measured")
        for row, entry in zip(rows, entries, strict=True):
            row.append(_verdict(entry.get("measured")))
    return Grid(title, header, rows)


def _loss_and_squint(figures: Document) -> list[str]:
    return [number(figures["loss_db"], ".2f"), number(figures["squint_deg"], ".2f")]


def _verdict(measured: Document | None) -> str:
    if measured is None:
        return "no"
    return "pass" if measured["passed"] else "FAIL"
