"""What to do about a failed verdict: a sentence for each cause that the verdict names."""

from hwbeam.app.job.evaluation import Document
from hwbeam.base.arguments import argument

FIGURE_LABELS = {
    "pointing_deg": "pointing error",
    "hpbw_deg": "beamwidth",
    "sidelobe_db": "sidelobes",
    "null_db": "worst null",
    "mask_excess_db": "level over the mask",
}


def measurements_of(beam: Document) -> list[Document]:
    """A broadband beam has one for each frequency."""
    entries = beam.get("band", {}).get("frequencies", ())
    return [entry["measured"] for entry in entries if "measured" in entry] or [beam["measured"]]


def advice_lines(document: Document) -> list[str]:
    measured = [one for beam in document["beams"] if "measured" in beam for one in measurements_of(beam)]
    lines = []
    if "port" in document and not all(one["within_tolerances"] for one in measured):
        lines += _lines_for_faulty_unit(document)
    advice: dict[str, str | None] = {}
    labels: dict[str, list[str]] = {}
    for one in measured:
        for result in one["requirements"]:
            if not result["passed"]:
                for cause in filter(None, (result["predicted_cause"], result["cause"])):
                    advice.setdefault(cause, _advice(cause, result, one, document))
                    labels.setdefault(cause, []).append(FIGURE_LABELS[result["name"]])
    # Where several figures fall short, each sentence says which of them it is for.
    names_figures = len({label for some in labels.values() for label in some}) > 1
    for cause, text in advice.items():
        if text and names_figures:
            lines.append(f"{', '.join(dict.fromkeys(labels[cause])).capitalize()}. {text}")
        elif text:
            lines.append(text)
    return lines


def _lines_for_faulty_unit(document: Document) -> list[str]:
    remedies = document.get("remedies", ())
    calibrate = _calibrate_text(document)
    if calibrate is None:
        return ["Check the unit's channels and their wiring, and that the board file describes them."]
    again = " again" if document["calibration"] else ""
    diagnose = "`hwbeam diagnose` looks for faults, and " if "diagnose" in remedies else ""
    lines = [f"{diagnose}{calibrate} measures the channels{again}."]
    if document["calibration"] and "states" in remedies:
        lines.append(
            "If the gain or phase steps differ between channels, as an ADAR1000's gain steps do, "
            "`hwbeam calibrate --states` measures every state."
        )
    return lines


def _calibrate_text(document: Document) -> str | None:
    remedies = document.get("remedies", ())
    if "calibrate-with-phase" in remedies:
        return "`hwbeam calibrate` with a network analyser"
    return "`hwbeam calibrate`" if "calibrate" in remedies else None


def _advice(cause: str, result: Document, measured: Document, document: Document) -> str | None:
    match cause:
        case "design":
            return "The design itself misses the limit, whatever the board: change the design or the limit."
        case "search":
            return f"The searched codes miss a limit that those of {argument('quantizer', 'round')} meet."
        case "codes" if document.get("trim"):
            return (
                "The trimmed codes are predicted to miss the limit on this unit: ask more of the design, "
                f"give {argument('trim')} more readings, or ease the limit."
            )
        case "codes" if not any("ideal" in beam for beam in document["beams"]):
            return (
                "The table's codes miss the limit even on a flawless board: check that this is the table "
                "that is meant, or make one for this limit."
            )
        case "codes":
            return (
                "The codes miss the limit even on a flawless board: ask more of the design and the search, "
                "use finer hardware, or ease the limit."
            )
        case "unit":
            return _unit_advice(result, document)
        case "floor":
            whose = "detector" if measured["room"]["floor_db"] is None else "bench"
            return (
                f"The {whose}'s floor is {-measured['floor_db']:.0f} dB below the peak, so this bench "
                "cannot confirm the level that is required: lower its floor, or ease the limit."
            )
        case "room":
            floor_db = measured["room"]["null_floor_db" if result["name"] == "null_db" else "floor_db"]
            return (
                f"The room leaves an error {-floor_db:.0f} dB below the peak, so this bench "
                "cannot show whether the limit is met: put absorber on what reflects, use a more directive "
                "source antenna, gate in time on a network analyser (gate_span_hz), or ease the limit."
            )
        case "one-cut":
            return (
                "One cut cannot show this figure of a planar array: measure on two axes, or give "
                f"{argument('judge_deg', 'cut')} if the limits are meant in this cut alone."
            )
        case "off-cut":
            return "A null lies beside the measured cut: measure on two axes."
        case "swept":
            return (
                "A swept beam leaves out the element pattern, and has other codes than the table's: "
                "measure with a positioner."
            )
        case "reach":
            return "The readings miss the main beam, a null or the angles that a limit is on: measure there."
        case "unmeasured":
            return (
                "Some directions have no readings, and there the prediction with the board's tolerances does "
                "not vouch for the limit: measure them, or name the angles that are meant with "
                f"{argument('judge_deg')}."
            )
        case "horizon":
            return "A scan over u and v cannot give the pointing or the width of a beam so near the horizon."
        case "guard-band":
            return (
                f"A value meets its limit by less than its uncertainty, which {argument('guard_band', True)} "
                "does not accept: average more readings, take finer steps, or leave more margin."
            )
    return None  # a unit outside its tolerances has its own line


def _unit_advice(result: Document, document: Document) -> str:
    text = "The codes would meet the limit on a flawless board, so the cause is this unit's own errors"
    if result["marginal"]:
        text += " or the readings' uncertainty"
    if "port" not in document:
        return f"{text}."
    if document.get("trim"):
        return f"{text}; more readings for {argument('trim')} may bring it closer."
    if "trim" in document.get("remedies", ()):
        return f"{text}. `hwbeam flash --trim READINGS` measures those errors, and chooses codes for them."
    if calibrate := _calibrate_text(document):
        return f"{text}. {calibrate} measures the channels, so that the next flash allows for them."
    return f"{text}."
