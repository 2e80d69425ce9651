"""The report of design, flash, verify and compare."""

from dataclasses import replace
from pathlib import PurePath

from hwbeam.app.job.evaluation import Document, Evaluation
from hwbeam.app.report import beam_tables, plots, summary
from hwbeam.app.report.figures import draw_to_bytes
from hwbeam.app.report.grid import Grid
from hwbeam.app.report.page import Page, Picture
from hwbeam.app.report.steering import steering_grids, steering_lines
from hwbeam.app.report.verdict import verdict_line

_MOST_BEAM_PICTURES = 8
_MOST_CODES = 2**16


def evaluation_page(title: str, evaluation: Evaluation, document: Document, plot_kind: str | None) -> Page:
    judged = "passed" in document
    name = f"{title}: {evaluation.board.name}" if evaluation.board else title
    verdict = verdict_line(document) if judged else "DESIGN ONLY: nothing was flashed or measured."
    is_predicted = not (judged and evaluation.table is not None and evaluation.table.is_optimized)
    grids = [*steering_grids(document), *beam_tables.grids(document["beams"])]
    pairs = summary.discriminator_blocks(document)
    grids += [block for block in pairs if isinstance(block, Grid)]
    return Page(
        name,
        verdict,
        document["passed"] if judged else None,
        _pictures(evaluation, document, plot_kind) if is_predicted else [],
        grids if is_predicted else [],
        [*(block for block in pairs if isinstance(block, str)), *summary.closing_lines(document)],
        _record(evaluation, document),
        _codes(evaluation, document),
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


def _pictures(evaluation: Evaluation, document: Document, plot_kind: str | None) -> list[Picture]:
    """An overview where one cut is not the whole story, then single beams, preferring failed ones."""
    beams = evaluation.beams
    array = evaluation.array
    pictures = []
    if plot_kind not in (None, "angle") or len(beams) > 1 or array.planar or array.band:
        pictures.append(Picture("Overview.", _svg(evaluation, plot_kind)))
    if evaluation.pairs and plot_kind != "discriminator":
        pictures.append(Picture("The monopulse discriminator.", _svg(evaluation, "discriminator")))
    entries = list(zip(beams, document["beams"], strict=True))
    ranked = sorted(
        entries,
        key=lambda pair: (pair[1].get("measured", {}).get("passed", True), pair[0].measurement is None),
    )
    for beam, entry in sorted(ranked[:_MOST_BEAM_PICTURES], key=lambda pair: pair[0].index):
        caption = f"{beam_tables.beam_title(beam.index, entry)}."
        if evaluation.board or beam.measurement:
            caption += " The shaded band is what the board's tolerances let pass."
        if beam.ideal is None:
            caption += " A board keeps only a hash of its design, so the ideal is not shown."
        pictures.append(Picture(caption, _svg(evaluation.only(beams.index(beam)), "angle")))
    return pictures


def _svg(evaluation: Evaluation, kind: str | None) -> bytes:
    return draw_to_bytes(lambda canvas: plots.draw(canvas, evaluation, kind), "svg")


def _codes(evaluation: Evaluation, document: Document) -> Grid:
    table = evaluation.table
    beams = evaluation.beams
    if table is None or (len(beams) == 1 and not evaluation.array.band):
        return replace(
            beam_tables.weights_grid(document["beams"][0]), title="Codes" if table else "Weights of beam 0"
        )
    shown = beams[: max(1, _MOST_CODES // table.codes[0].size)]
    title = f"Codes of the first {len(shown)} beams" if len(shown) < len(beams) else "Codes"
    if evaluation.array.band:
        rows = [
            [str(beam.index), str(element), " ".join(map(str, taps))]
            for beam in shown
            for element, taps in enumerate(table.codes[beam.index].tolist())
        ]
        return Grid(title, ["beam", "element", "taps"], rows, 3)
    return replace(summary.codes_grid(table, [beam.index for beam in shown]), title=title)


def _record(evaluation: Evaluation, document: Document) -> list[tuple[str, str]]:
    calibration = document.get("calibration")
    if calibration and calibration["file"]:  # a record travels, and a folder means nothing elsewhere
        calibration = calibration | {"file": PurePath(calibration["file"]).name}
    return [
        (
            "Calibration",
            summary.calibration_line(calibration).removeprefix("Calibration ") if calibration else "None",
        ),
        *([_labelled(summary.table_line(document))] if evaluation.table else []),
        *map(_labelled, steering_lines(document)),
        *unit_record(document),
        ("Array", summary.array_line(evaluation)),
        _labelled(summary.angles_line(evaluation)),
    ]


def _labelled(line: str) -> tuple[str, str]:
    label, _, text = line.partition(": ")
    return label, text
