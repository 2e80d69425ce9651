"""The report of design, flash, verify and compare."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

from hwbeam.app.job.evaluation import Document, EvaluatedBeam, Evaluation
from hwbeam.app.job.request import RequestKeys
from hwbeam.app.report import beam_tables, plots, summary
from hwbeam.app.report.advice import advice_lines
from hwbeam.app.report.figures import draw_to_bytes
from hwbeam.app.report.grid import Grid, angle_text
from hwbeam.app.report.limits import limits_of
from hwbeam.app.report.page import Bullets, Fact, Facts, Footnote, Page, Part, Picture, Section, Unit
from hwbeam.app.report.provenance import bench_section, calibration_facts, unit_of, unmeasured_section
from hwbeam.app.report.record_plots import draw_measured_beam, draw_results
from hwbeam.app.report.requirements import (
    Judged,
    beams_grid,
    beams_text,
    judged_in,
    requirements_grid,
    unjudged_rows,
)
from hwbeam.app.report.room import room_lines
from hwbeam.app.report.steering import steering_grids, steering_lines
from hwbeam.app.report.unmeasured import unmeasured_lines
from hwbeam.app.report.verdict import MIRROR_ADVICE, coverage_line, figure_lines, trim_lines, verdict_line
from hwbeam.base.text import counted, frequency_text
from hwbeam.lab.verification.acceptance import Measurement
from hwbeam.lab.verification.specification import Specification

_MOST_MEASURED_PICTURES = 24  # failed ones take precedence
_MOST_PREDICTED_PICTURES = 8
_MOST_CODES = 2**16
_RULES = (
    "Only a result of \N{LEFT DOUBLE QUOTATION MARK}met\N{RIGHT DOUBLE QUOTATION MARK} passes. {rule} "
    "The uncertainty is three standard deviations, plus the error of sampling in steps, and a value within "
    "it of its limit is marginal. The deviations are from the predicted pattern, and their limits follow "
    "from the board's tolerances."
)
_PREDICTED = "A value is predicted for an array without errors, at each beam's own frequency and at no other."
_BAND = (
    " The shaded band is the spread that the board's tolerances allow about the prediction, cut off at "
    "any limits."
)


def evaluation_page(
    request: RequestKeys | None, evaluation: Evaluation, document: Document, plot_kind: str | None
) -> Page:
    has_verdict = "passed" in document
    is_predicted = not (has_verdict and evaluation.table is not None and evaluation.table.is_optimized)
    judged = judged_in(document)
    if request is not None and not judged and (specification := Specification.of(request)).names:
        evaluation = replace(evaluation, unjudged=specification)
    pictured = sorted(sorted(judged, key=lambda one: one.passed)[:_MOST_MEASURED_PICTURES], key=judged.index)
    sections = [
        Section("Requirements", _requirement_parts(evaluation, document, judged)),
        Section("Beams", _beam_parts(document, judged, pictured)),
        Section("Plots", _plots(evaluation, document, plot_kind, judged, pictured) if is_predicted else []),
        _bench(evaluation, document, judged),
        Section("Calibration", _calibration_parts(evaluation, document) if evaluation.board else []),
        unmeasured_section(unmeasured_lines(evaluation, document, judged)),
    ]
    figures = Section("Figures", _figure_parts(document, judged, is_predicted, evaluation.shown or 0))
    codes = _codes(evaluation, document)
    appendices = [Section(codes.title, [replace(codes, title="")])]
    if has_verdict:
        appendices.insert(0, figures)
    else:  # they are what a design has to show, so they follow its plots
        sections.insert(3, figures)
    return Page(
        "Test record" if has_verdict else "Design record",
        _unit(request.name if request else None, evaluation, document),
        verdict_line(document) if has_verdict else "DESIGN ONLY: nothing was flashed or measured.",
        document["passed"] if has_verdict else None,
        sections,
        _reproduction_notes(evaluation, document),
        appendices,
        "pattern not measured" if has_verdict and not judged else "",
    )


def _unit(name: str | None, evaluation: Evaluation, document: Document) -> Unit:
    array = summary.array_facts(evaluation)
    facts = [("Design", name)] if name else []
    if "device" not in document and "comparison" not in document:
        facts.append(("Unit", "None was connected"))
    facts.append(("Array", ", ".join(array)))
    if evaluation.table is not None:
        # Whether it was written again is left out, so that a second run gives the same record.
        facts.append(_labelled(summary.table_line(document | {"written": None})))
    facts += map(_labelled, steering_lines(document))
    if len(document["beams"]) == 1 and "request" in document["beams"][0]:
        facts.append((f"Beam {evaluation.shown or 0}", _purpose(document["beams"][0]["request"])))
    unit = unit_of(document, facts, array[0])
    if "comparison" in document:  # its file is all that tells which unit was measured
        source = PurePath(document["comparison"]["file"]).name
        origin = f"From {source}. hwbeam cannot tell whether it was measured or simulated, or of which unit"
        return Unit(f"{unit.name}, {source}", facts=[*unit.facts, ("Pattern", origin)])
    return unit


def _purpose(request: Document) -> str:
    """The directions that the limits on the pointing and on the nulls refer to."""
    places = [
        " to ".join(angle_text(end) for end in (null["at_deg"], null["to_deg"]) if end is not None)
        for null in request["nulls"]
    ]
    text = f"A {request['kind']} beam at {angle_text(request['steer_deg'])} deg"
    if not places:
        return text
    return f"{text}, with {'a null' if len(places) == 1 else 'nulls'} at {' and '.join(places)} deg"


def _labelled(line: str) -> Fact:
    label, _, text = line.partition(": ")
    return label, text


def _measurements(evaluation: Evaluation) -> Sequence[Measurement]:
    if evaluation.compared is not None:
        return [evaluation.compared]
    return evaluation.verdict.measurements if evaluation.verdict else ()


def _requirement_parts(evaluation: Evaluation, document: Document, judged: Sequence[Judged]) -> list[Part]:
    grid = requirements_grid(judged, document)
    if not judged:
        return _unjudged_parts(evaluation, document, grid)
    parts: list[Part] = [grid]
    if not any(one.measured["requirements"] for one in judged):
        parts.insert(0, "No requirement was given, so the pattern is judged only against its prediction.")
    specification = _measurements(evaluation)[0].specification
    rule = "A limit applies to the measured value, with no guard band."
    if specification.guard_band:
        rule = "A value must meet its limit by its uncertainty (a guard band)."
    return [*parts, Footnote(_RULES.format(rule=rule + _where_limits_hold(specification)))]


def _where_limits_hold(specification: Specification) -> str:
    if specification.judged_deg is not None:
        return " The limits on levels hold only from {:g} to {:g} deg.".format(*specification.judged_deg)
    return " The limits hold only in the measured cut." if specification.judges_cut else ""


def _unjudged_parts(evaluation: Evaluation, document: Document, grid: Grid) -> list[Part]:
    """A requirement that was given stands in the record even if nothing was measured."""
    specification = evaluation.unjudged
    has_range = bool((document.get("steering") or {}).get("requirements"))
    notes: list[Part] = []
    if specification is not None and not has_range:
        limits = [(beam.index, one) for beam in evaluation.beams if (one := limits_of(beam, specification))]
        grid = replace(grid, rows=[*unjudged_rows(specification, limits), *grid.rows])
        notes.append(Footnote(_PREDICTED + _where_limits_hold(specification)))
    if "passed" in document and not has_range:
        notes.insert(0, "No pattern was measured, so no requirement on it is judged.")
    return [grid, *notes] if grid.rows else notes


def _beam_parts(document: Document, judged: Sequence[Judged], pictured: Sequence[Judged]) -> list[Part]:
    if not judged or (len(judged) == 1 and len(document["beams"]) == 1):
        return []
    measured = {one.beam for one in judged}
    failed = sorted({one.beam for one in judged if not one.passed})
    line = f"Measured: {len(measured)} of {len(document['beams'])}. "
    if "steering" in document:
        line = f"Measured: {counted(len(measured), 'steered beam')}. "
    line += f"Failed: {beams_text(failed)}." if failed else "None failed."
    return [line, beams_grid(document, judged, {one.anchor for one in pictured})]


def _plots(
    evaluation: Evaluation,
    document: Document,
    plot_kind: str | None,
    judged: Sequence[Judged],
    pictured: Sequence[Judged],
) -> list[Part]:
    """Overviews where one cut is not the whole story, and then single beams."""
    array = evaluation.array
    parts: list[Part] = []
    if len(judged) > 1:
        drawn = draw_to_bytes(lambda canvas: draw_results(canvas, judged), "svg")
        parts.append(Picture("Each measurement against each limit. A bar is the uncertainty.", drawn))
    is_more_than_a_cut = len(evaluation.beams) > 1 or array.planar
    if plot_kind not in (None, "angle") or array.band or (is_more_than_a_cut and not judged):
        parts.append(Picture("Overview.", _svg(evaluation, plot_kind)))
    if evaluation.pairs and plot_kind != "discriminator":
        caption = "The monopulse discriminator, as predicted, with the limits that its codes are chosen for."
        parts.append(Picture(caption, _svg(evaluation, "discriminator")))
    if not judged:
        return parts + _predicted_pictures(evaluation, document)
    explanation = _BAND
    if _measurements(evaluation)[0].scan.array.planar:
        explanation = (
            " The map has a contour at any sidelobe limit. The cuts pass through "
            "the beam, and show the nearest row of readings."
        )
    if document.get("simulated"):
        explanation += " The board is simulated."
    if len(judged) == 1 and len(document["beams"]) == 1:
        caption = f"{_beam_title(evaluation, document, judged[0])}.{explanation}"
        return [*parts, Picture(caption, _measured_svg(evaluation, judged[0]))]
    which = "Each measured pattern follows."
    if len(pictured) < len(judged):
        which = f"{len(pictured)} of the {len(judged)} patterns follow; failed ones take precedence."
    parts.append(Footnote(which + explanation))
    for one in pictured:
        title = f"{_beam_title(evaluation, document, one)}: {'pass' if one.passed else 'FAIL'}"
        picture = Picture(f"The pattern of {one.place}.", _measured_svg(evaluation, one), is_captioned=False)
        parts.append(Section(title, [requirements_grid([one]), picture], one.anchor))
    return parts


def _beam_title(evaluation: Evaluation, document: Document, judged: Judged) -> str:
    beam = document["beams"][judged.beam]
    parts = [beam_tables.beam_title(evaluation.beams[judged.beam].index, beam)]
    if judged.frequency_hz:
        parts.append(frequency_text(round(judged.frequency_hz)))
    if beam["mode"] == "tx":
        parts.append("transmit")
    return ", ".join(parts)


def _predicted_pictures(evaluation: Evaluation, document: Document) -> list[Part]:
    pictures: list[Part] = []
    for place, beam in enumerate(evaluation.beams[:_MOST_PREDICTED_PICTURES]):
        caption = f"{beam_tables.beam_title(beam.index, document['beams'][place])}, not measured."
        if evaluation.board:
            caption += _BAND
        pictures.append(Picture(caption, _svg(evaluation.only(place), "angle")))
    return pictures


def _measured_svg(evaluation: Evaluation, judged: Judged) -> bytes:
    beam = _at_frequency(evaluation, evaluation.beams[judged.beam], judged)
    return draw_to_bytes(lambda canvas: draw_measured_beam(canvas, evaluation, beam), "svg")


def _at_frequency(evaluation: Evaluation, beam: EvaluatedBeam, judged: Judged) -> EvaluatedBeam:
    """Away from the table's own frequency, the ideal weights say nothing."""
    for one in _measurements(evaluation):
        if judged.is_one_of_band and (one.beam, one.other_frequency_hz) == (beam.index, judged.frequency_hz):
            conditions = one.conditions
            return replace(beam, ideal=None, gains=conditions.gains, array=conditions.array, measurement=one)
    return beam


def _svg(evaluation: Evaluation, kind: str | None) -> bytes:
    return draw_to_bytes(lambda canvas: plots.draw(canvas, evaluation, kind), "svg")


def _bench(evaluation: Evaluation, document: Document, judged: Sequence[Judged]) -> Section:
    if not judged:
        return bench_section(document)
    measured = [one.measured for one in judged]
    noise_db = _measurements(evaluation)[0].conditions.noise_db
    floor_db = max(one["floor_db"] for one in measured)
    facts = [
        ("Assumed noise", f"{noise_db:g} dB rms, with a floor of {floor_db:.0f} dB from the peak at worst"),
        _labelled(summary.angles_line(evaluation)),
        ("Coverage", coverage_line(measured[0]["coverage"])),
    ]
    notes = summary.comparison_lines(document["comparison"]) if "comparison" in document else []
    return bench_section(document, facts, [*notes, *room_lines(measured)])


def _calibration_parts(evaluation: Evaluation, document: Document) -> list[Part]:
    trim = document.get("trim")
    is_new = bool(trim and trim["beams"])  # its file then has another number in each run
    calibration = evaluation.board.calibration if evaluation.board and document["calibration"] else None
    coverage = calibration.coverage if calibration else ""
    facts = calibration_facts(document["calibration"], not is_new, coverage)
    table_id = evaluation.stored_table.calibration_id if evaluation.stored_table else 0
    if not (calibration.made(table_id) if calibration else not table_id):
        made = f"calibration {table_id:#010x}" if table_id else "no calibration"
        facts = facts if calibration else [("Calibration", "None is used in the predictions")]
        facts.append(("Table", f"It records {made}, which is not the one that predicts it here"))
    if is_new:
        first_id = evaluation.first_calibration_id
        facts.append(("Trimmed from", f"calibration {first_id:#010x}" if first_id else "no calibration"))
    return [Facts(facts), *_foreign_calibration(document), *trim_lines(trim)]


def _foreign_calibration(document: Document) -> list[str]:
    """Only `force` lets one through, and the run then gives no warning."""
    calibration = document["calibration"]
    if not calibration or "device" not in document:
        return []
    if calibration["serial"] != document["device"]["serial"]:
        return [f"This is NOT THIS UNIT'S calibration: it was measured on unit {calibration['serial']}."]
    if calibration["simulated"] and not document["simulated"]:
        return ["This is NOT THIS UNIT'S calibration: it was measured on a simulated board."]
    return []


def _reproduction_notes(evaluation: Evaluation, document: Document) -> list[str]:
    notes = []
    if evaluation.first_calibration_id:
        notes.append(
            "A calibration's id is looked up in the store of the computer that ran the test. "
            "On another, give a copy of the calibration's file in place of the id."
        )
    if any("objective_db" in beam.get("quantized", {}) for beam in document["beams"]):
        notes.append(
            "On another processor, or in another version of hwbeam, the search may end at other codes. "
            "The table is the same if its CRC-32 is."
        )
    if document.get("trim"):
        notes.append(
            "A trim takes new readings, so on hardware it may end at other codes. `hwbeam verify` with the "
            "same requirements measures the table that the board holds again."
        )
    if "device" in document and "written" not in document and "table_location" not in document:
        notes.append(f"The board must still hold the table with CRC-32 {document['table']['crc32']}.")
    return notes


def _figure_parts(document: Document, judged: Sequence[Judged], is_predicted: bool, first: int) -> list[Part]:
    beams = document["beams"]
    parts: list[Part] = [*steering_grids(document), *beam_tables.grids(beams, first)] if is_predicted else []
    parts += [one for one in summary.discriminator_blocks(document) if isinstance(one, str | Grid)]
    if len(beams) == 1 and "measured" in beams[0]:
        parts += figure_lines(f"Beam {first}", beams[0]["measured"])
    parts += summary.prediction_lines(document) + summary.register_lines(document.get("registers"))
    advice = advice_lines(document)
    if mirrored := sorted({one.beam for one in judged if one.measured["looks_mirrored"]}):
        advice.insert(0, f"The pattern of {beams_text(mirrored)} matches {MIRROR_ADVICE}")
    return [*parts, Section("What to do about the failure", [Bullets(advice)])] if advice else parts


def _codes(evaluation: Evaluation, document: Document) -> Grid:
    table = evaluation.table
    beams = evaluation.beams
    if table is None or (len(beams) == 1 and not evaluation.array.band):
        return replace(
            beam_tables.weights_grid(document["beams"][0]),
            title="Codes" if table else f"Weights of beam {beams[0].index}",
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
