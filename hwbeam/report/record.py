"""The report of design, flash, verify and compare."""

from dataclasses import replace
from pathlib import PurePath

from hwbeam.report import beam_tables, plots, summary
from hwbeam.report.grid import Grid
from hwbeam.report.page import Page, Picture
from hwbeam.workflow.outcome import Document, Outcome

_MOST_BEAM_PICTURES = 8
_MOST_CODES = 2**16


def outcome_page(title: str, outcome: Outcome, document: Document, plot_kind: str | None) -> Page:
    judged = "passed" in document
    name = f"{title}: {outcome.board.name}" if outcome.board else title
    verdict = (
        beam_tables.verdict_line(document) if judged else "DESIGN ONLY: nothing was flashed or measured."
    )
    return Page(
        name,
        verdict,
        document["passed"] if judged else None,
        _pictures(outcome, document, plot_kind),
        beam_tables.grids(document["beams"]),
        summary.closing_lines(document),
        _record(outcome, document),
        _codes(outcome, document),
    )


def unit_record(document: Document) -> list[tuple[str, str]]:
    if "port" not in document:
        return [("Simulated", "No board was connected")]
    bench = document.get("bench") or {}
    return [
        (
            "Simulated",
            "YES: a SIMULATED board, not hardware"
            if document["simulated"]
            else "No: the board reports itself as hardware",
        ),
        ("Unit", f"Serial {document['device']['serial'] or 'not set'}, on {document['port']}"),
        *((role.capitalize(), name or "none") for role, name in bench.items()),
    ]


def _pictures(outcome: Outcome, document: Document, plot_kind: str | None) -> list[Picture]:
    """An overview where one cut is not the whole story, then single beams, preferring failed ones."""
    beams, array = outcome.beams, outcome.array
    pictures = []
    if plot_kind not in (None, "angle") or len(beams) > 1 or array.planar or array.band:
        pictures.append(Picture("Overview.", plots.plot(outcome, plot_kind, "svg")))
    entries = list(zip(beams, document["beams"], strict=True))
    ranked = sorted(
        entries,
        key=lambda pair: (pair[1].get("measured", {}).get("passed", True), pair[0].measurement is None),
    )
    for beam, entry in sorted(ranked[:_MOST_BEAM_PICTURES], key=lambda pair: pair[0].index):
        band = " The shaded band is what the board's tolerances let pass." * bool(
            outcome.board or beam.measurement
        )
        kept = " A board keeps only a hash of its design, so the ideal is not shown." * (beam.ideal is None)
        caption = f"{beam_tables.beam_title(beam.index, entry)}.{band}{kept}"
        pictures.append(Picture(caption, plots.plot(replace(outcome, shown=beam.index), "angle", "svg")))
    return pictures


def _codes(outcome: Outcome, document: Document) -> Grid:
    table, beams = outcome.table, outcome.beams
    if table is None or (len(beams) == 1 and not outcome.array.band):
        return replace(
            beam_tables.weights_grid(document["beams"][0]), title="Codes" if table else "Weights of beam 0"
        )
    shown = beams[: max(1, _MOST_CODES // table.codes[0].size)]
    title = "Codes" + f" of the first {len(shown)} beams" * (len(shown) < len(beams))
    if outcome.array.band:
        rows = [
            [str(beam.index), str(element), " ".join(map(str, taps))]
            for beam in shown
            for element, taps in enumerate(table.codes[beam.index].tolist())
        ]
        return Grid(title, ["beam", "element", "taps"], rows, 3)
    return replace(summary.codes_grid(table, [beam.index for beam in shown]), title=title)


def _record(outcome: Outcome, document: Document) -> list[tuple[str, str]]:
    calibration = document.get("calibration")
    if calibration and calibration["file"]:  # a record travels, and a folder means nothing elsewhere
        calibration = calibration | {"file": PurePath(calibration["file"]).name}
    return [
        (
            "Calibration",
            summary.calibration_line(calibration).removeprefix("Calibration ") if calibration else "None",
        ),
        *([_labelled(summary.table_line(document))] if outcome.table else []),
        *unit_record(document),
        ("Array", summary.array_line(outcome)),
        _labelled(summary.angles_line(outcome)),
    ]


def _labelled(line: str) -> tuple[str, str]:
    label, _, text = line.partition(": ")
    return label, text
