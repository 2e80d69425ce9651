"""What a record of beams does not show, so that its reader assumes no more than was measured."""

from collections.abc import Sequence

from hwbeam.app.job.evaluation import Document, Evaluation
from hwbeam.app.report.requirements import LABELS, Judged, beams_text
from hwbeam.base.text import frequency_text
from hwbeam.lab.verification.reading_grid import NEAR_HORIZON_DEG

SIMULATED = "Real hardware: every reading here comes from a simulated board."
_MOST_LISTED_FREQUENCIES = 6


def unmeasured_lines(evaluation: Evaluation, document: Document, judged: Sequence[Judged]) -> list[str]:
    lines = [SIMULATED] if document.get("simulated") else []
    if "passed" not in document:
        return ["Everything: the figures are predictions, and no board was connected."]
    if not judged:
        return [*lines, "The pattern of any beam: the figures and the plots, if any, are predictions."]
    if "comparison" in document:
        lines.append("The unit and the bench: the pattern comes from a file, and hwbeam saw neither.")
        if len(evaluation.points) > 1:
            lines.append(f"The pattern of any beam other than beam {evaluation.shown}.")
    if others := [index for index, beam in enumerate(document["beams"]) if "measured" not in beam]:
        lines.append(f"The pattern of {beams_text(others)}.")
    if "steering" in document:
        predicted = (
            ": its figures are predicted from the controller's codes"
            if "worst" in document["steering"]
            else ""
        )
        lines.append(f"The rest of the steering range{predicted}.")
    lines += _direction_lines(evaluation, judged)
    lines += _figure_lines(judged, evaluation.shown or 0)
    if any(beam.get("request", {}).get("monopulse") for beam in document["beams"]):
        lines.append("The phase between monopulse beams, and so their discriminator, which is predicted.")
    return [
        *lines,
        _point_line(evaluation, document, judged),
        "The temperature, and the pattern at any other than that of the test.",
        "Absolute gain and cross-polarisation: every level is relative to the beam's own peak.",
    ]


def _direction_lines(evaluation: Evaluation, judged: Sequence[Judged]) -> list[str]:
    lines = []
    for coverage in (one.measured["coverage"] for one in judged):
        is_cut = coverage["cut_phi_deg"] is not None
        if is_cut and evaluation.array.planar:
            lines.append(f"Directions beside the one cut at phi = {coverage['cut_phi_deg']:g} deg.")
        if is_cut and min(-coverage["from_deg"], coverage["to_deg"]) < NEAR_HORIZON_DEG:
            lines.append("Angles below {from_deg:.4g} deg and above {to_deg:.4g} deg.".format(**coverage))
        elif coverage["to_deg"] < NEAR_HORIZON_DEG:
            lines.append(f"Angles more than {coverage['to_deg']:.4g} deg from broadside.")
    if evaluation.array.planar:
        lines.append("Directions behind the array.")
    else:
        lines.append("Directions behind the array, and out of the plane of the cut.")
    if any(beam.measurement and beam.measurement.conditions.is_swept for beam in evaluation.beams):
        lines.append("The elements' own pattern: the beam was swept past a fixed source.")
    return list(dict.fromkeys(lines))


def _figure_lines(judged: Sequence[Judged], first: int) -> list[str]:
    beams: dict[str, list[int]] = {}
    for one in judged:
        for result in one.measured["requirements"]:
            if result["value"] is None or result["cause"] == "reach":
                beams.setdefault(LABELS[result["name"]], []).append(first + one.beam)
        if any(null["measured"] is None for null in one.measured["nulls"]):
            beams.setdefault("A null", []).append(first + one.beam)
    return [
        f"{label} of {beams_text(sorted(set(numbers)))}: the readings do not show it."
        for label, numbers in beams.items()
    ]


def _point_line(evaluation: Evaluation, document: Document, judged: Sequence[Judged]) -> str:
    hertz = sorted({round(one.frequency_hz) for one in judged if one.frequency_hz})
    listed = ", ".join(map(frequency_text, hertz))
    if len(hertz) > _MOST_LISTED_FREQUENCIES:
        listed = f"the {len(hertz)} from {frequency_text(hertz[0])} to {frequency_text(hertz[-1])}"
    frequencies = f"Frequencies other than {listed}" if hertz else "Other frequencies"
    modes = {document["beams"][one.beam]["mode"] for one in judged}
    bus = evaluation.board.bus if evaluation.board else None
    if "rx" not in modes:
        return f"{frequencies}, and the receive path."
    if "tx" not in modes and bus is not None and bus.can_transmit:
        return f"{frequencies}, and the transmit path."
    return f"{frequencies}."
