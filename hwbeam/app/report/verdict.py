"""The closing lines of flash, verify and compare. They put the verdict into words, and decide nothing."""

from collections.abc import Sequence

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.advice import FIGURE_LABELS, advice_lines, measurements_of
from hwbeam.app.report.grid import angle_text, figure_text, number
from hwbeam.app.report.room import room_lines, trim_room_lines
from hwbeam.app.report.steering import missed_labels
from hwbeam.base.text import counted, frequency_text
from hwbeam.lab.verification.specification import LOWEST_LIMIT_DB

_MAX_BEAMS_SHOWN = 8
_MAX_NULLS_SHOWN = 8
_PLAINLY_OTHER_WIDTH = 0.2  # a share of the width, at which a reader would doubt the word "right"
_CHECK_LABELS = {
    "rms_deviation_percent": "rms deviation {:.2f}% (limit {:.2f}%)",
    "worst_point_sigma": "worst point {:.1f} sigma (limit {:.1f})",
}
# The format and the unit.
_FIGURES = {
    "pointing_deg": (".2f", "deg"),
    "hpbw_deg": (".1f", "deg"),
    "sidelobe_db": (".1f", "dB"),
    "null_db": (".1f", "dB"),
    "mask_excess_db": (".1f", "dB"),
}
# For a figure that is as predicted; that is not, on a board within its tolerances; and on one outside them.
_FIGURE_WORDS = {
    "pointing_deg": ("points right", "points a little aside", "POINTS WRONG"),
    "hpbw_deg": ("width right", "width a little off", "WIDTH WRONG"),
    "sidelobe_db": ("sidelobes as predicted", "sidelobes raised within the tolerances", "SIDELOBES HIGH"),
}
MIRROR_ADVICE = "the mirror image: check the phase sign, the element order and the turntable."
_RESULT_WORDS = {"met": "met", "missed": "NOT MET", "not-shown": "NOT SHOWN"}


def simulation_caveat(document: Document) -> str:
    return " on a SIMULATED board" if document["simulated"] else ""


def closing_lines(document: Document, first: int = 0) -> list[str]:
    """`first` is the number of a lone beam that was chosen from several."""
    return trim_lines(document.get("trim")) + check_lines(document["beams"], first) + advice_lines(document)


def check_lines(beams: Sequence[Document], first: int = 0) -> list[str]:
    """Everything about a lone beam. Of many beams, a count, and the first few that failed or are marginal."""
    measured = {index: beam["measured"] for index, beam in enumerate(beams) if "measured" in beam}
    if not measured:
        return []
    lines = [coverage_line(next(iter(measured.values()))["coverage"])]
    lines += room_lines(list(measured.values()))
    shown = list(measured)
    if len(measured) > 1:
        lines += _count_lines(list(measured.values()))
        shown = [index for index, one in measured.items() if not one["passed"]]
        shown += [index for index, one in measured.items() if one["passed"] and _marginal([one])]
    for index in shown[:_MAX_BEAMS_SHOWN]:
        title = f"Beam {first + index}"
        lines += _beam_lines(title, measured[index])
        for entry in beams[index].get("band", {}).get("frequencies", ()):
            one = entry.get("measured")
            if one and one["requirements"] != measured[index]["requirements"] and not one["passed"]:
                lines += _specification_lines(f"{title} at {frequency_text(entry['frequency_hz'])}", one)
    return lines


def figure_lines(title: str, measured: Document) -> list[str]:
    lines = []
    if measured["figures"]:
        texts = [
            _figure_text(name, one, measured["within_tolerances"])
            for name, one in measured["figures"].items()
        ]
        lines.append(f"{title}: {', '.join(texts)}.")
    if nulls := measured["nulls"]:
        floor = "the detector's" if measured["room"]["null_floor_db"] is None else "the room's"
        texts = [_null_text(one, floor) for one in nulls[:_MAX_NULLS_SHOWN]]
        if len(nulls) > _MAX_NULLS_SHOWN:
            texts.append(f"and {len(nulls) - _MAX_NULLS_SHOWN} more, which the JSON lists")
        lines.append(f"{title}, {'null' if len(nulls) == 1 else 'nulls'}: {'; '.join(texts)}.")
    return lines


def _beam_lines(title: str, measured: Document) -> list[str]:
    lines = figure_lines(title, measured)
    checks = [_CHECK_LABELS[one["name"]].format(one["value"], one["limit"]) for one in measured["checks"]]
    lines.append(f"{title} against its prediction: {', '.join(checks)}.")
    lines += _specification_lines(title, measured)
    if measured["looks_mirrored"]:
        lines.append(f"It matches {MIRROR_ADVICE}")
    return lines


def _specification_lines(title: str, measured: Document) -> list[str]:
    results = ", ".join(map(_requirement_text, measured["requirements"]))
    return [f"{title} against the specification: {results}."] if results else []


def coverage_line(coverage: Document) -> str:
    if coverage["widest_step_deg"] is None:
        span = f"up to {coverage['to_deg']:.4g} deg from broadside, at every phi"
    else:
        span = "from {from_deg:.4g} to {to_deg:.4g} deg, in steps of up to {widest_step_deg:.3g} deg".format(
            **coverage
        )
    if coverage["judge_deg"] is None:
        return f"Judged {span}."
    low_deg, high_deg = coverage["judge_deg"]
    return f"Measured {span}. The limits on levels are judged only from {low_deg:g} to {high_deg:g} deg."


def _count_lines(measured: Sequence[Document]) -> list[str]:
    counts = []
    for name, label in FIGURE_LABELS.items():
        if results := [one["figures"][name]["as_predicted"] for one in measured if name in one["figures"]]:
            counts.append(f"{label} on {sum(results)} of {len(results)}")
    differing = [one for one in measured if not all(each["as_predicted"] for each in one["figures"].values())]
    is_tolerated = bool(differing) and all(one["within_tolerances"] for one in differing)
    rest = "; the others differ within the board's tolerances" if is_tolerated else ""
    return [f"Beams that are as predicted: {', '.join(counts)}{rest}."] if counts else []


def _value_text(name: str, value: float | None, uncertainty: float | None) -> str:
    style, unit = _FIGURES[name]
    return "none" if value is None else f"{number(value, style)} +- {number(uncertainty, style)} {unit}"


def _figure_text(name: str, figure: Document, is_within_tolerances: bool) -> str:
    right, tolerated, wrong = _FIGURE_WORDS[name]
    if figure["as_predicted"]:
        words = right if figure.get("as_asked", True) else "points as predicted, not as asked"
        if name == "hpbw_deg" and _differs_in_degrees(figure):
            words += " for where it points"  # it is right in u, and a beam widens toward the horizon
    else:
        words = tolerated if is_within_tolerances else wrong
    value = _value_text(name, figure["measured"], figure["uncertainty"])
    if name == "pointing_deg":
        return f"{words} ({value} off)"
    return f"{words} ({value}, predicted {number(figure['predicted'], _FIGURES[name][0])})"


def _differs_in_degrees(width: Document) -> bool:
    measured, predicted = width["measured"], width["predicted"]
    return bool(measured and predicted and abs(measured / predicted - 1) > _PLAINLY_OTHER_WIDTH)


def _null_text(null: Document, whose_floor: str) -> str:
    place = f"at {angle_text(null['at_deg'])} deg"
    if null["to_deg"] is not None:
        place = f"from {angle_text(null['at_deg'])} to {angle_text(null['to_deg'])} deg"
    if null["measured"] is None:
        return f"the bench does not reach the one {place}"
    floor = f", at {whose_floor} floor" if null["at_floor"] else ""
    value = _value_text("null_db", null["measured"], null["uncertainty"])
    return f"{value} {place} (predicted {figure_text('null_db', null['predicted'], '.1f')}{floor})"


def _requirement_text(result: Document) -> str:
    label = FIGURE_LABELS[result["name"]]
    if result["value"] is None:
        return f"{label} NOT MEASURED (limit {result['limit']:g}, NOT SHOWN)"
    outcome = _RESULT_WORDS[result["result"]]
    if result["result"] == "met" and result["cause"] == "reach":
        outcome += " by the prediction alone"
    if result["marginal"]:
        outcome += ", marginal"
    value = _value_text(result["name"], result["value"], result["uncertainty"])
    if result["name"] == "sidelobe_db" and result["value"] == LOWEST_LIMIT_DB:
        value = "none at the angles judged"
    return f"{label} {value} (limit {result['limit']:g}, {outcome})"


def trim_lines(trim: Document | None) -> list[str]:
    if trim is None:
        return []
    resumed = ""
    if trim["resumed_readings"]:
        resumed = f", {trim['resumed_readings']} of them from an interrupted run"
    lines = [f"Trimming took {trim['readings']} readings{resumed}."]
    for index, beam in enumerate(trim["beams"][:_MAX_BEAMS_SHOWN]):
        changes = [
            f"{FIGURE_LABELS[name]} from {beam['before'][name]:.1f} to {beam['after'][name]:.1f} dB"
            for name in ("null_db", "sidelobe_db")
            if beam["before"][name] is not None
        ]
        text = ", ".join(changes) or "closer to its design"
        if beam["goal_gain_db"] is not None:
            text = f"{beam['goal_gain_db']:.2f} dB better by its method's goal, as the fitted model predicts"
        lines.append(f"Beam {index} " + (f"was trimmed: {text}." if beam["changed"] else "keeps its codes."))
    if trim["beams"]:
        lines += trim_room_lines(trim)
    return lines


def verdict_line(document: Document) -> str:
    beams = [measurements_of(beam) for beam in document["beams"] if "measured" in beam]
    measured = [one for some in beams for one in some]
    outside = sum(not all(one["within_tolerances"] for one in some) for some in beams)
    is_specified = any(one["requirements"] for one in measured)
    if "comparison" in document:
        return _comparison_verdict(document, measured, bool(outside), is_specified)
    where = simulation_caveat(document)
    total = len(document["beams"])
    stored = "the codes were applied" if "table_location" in document else "the table was read back"
    if "table_location" in document and document["verified"] == "readback" and not document["registers"]:
        stored += " and read back"
    if (document.get("registers") or {}).get("wrong"):
        return f"FAIL{where}: {stored}, but the chips do not hold it."
    if not beams:
        return f"PASS{where}: {stored}; the pattern was not measured."
    missed = _labels(measured, "missed")
    if outside:
        which = f"{outside} of {len(beams)} measured beams fell"
        if len(beams) == 1:
            which = "the measured pattern is" if total == 1 else "the one measured beam is"
        more = f", and the specification is missed ({missed})" if missed else ""
        if any(one["room"]["may_be_cause"] for one in measured):
            more += "; the room's echoes may be the cause"
        return f"FAIL{where}: {stored}, but {which} outside the board's tolerances{more}."
    if not document["passed"] and all(one["passed"] for one in measured):
        return (
            f"FAIL{where}: the measured beams pass, but elsewhere in the steering range the codes miss the "
            f"specification ({missed_labels(document)})."
        )
    if not document["passed"]:
        count = sum(bool(_labels(some, "missed")) for some in beams)
        subject = "the beam misses" if total == 1 else f"{count} of {len(beams)} measured beams miss"
        return f"FAIL{where}: the board is within its tolerances, but {_shortfall(measured, subject)}."
    if "steering" in document and total > 1:
        which = f"{total} steered beams were measured and match the prediction"
    elif total == 1:
        which = "the measured pattern matches the prediction"
    else:
        which = f"{len(beams)} of {total} beams were measured and match the prediction"
    if is_specified:
        which += " and meets the specification" if total == 1 else " and meet the specification"
    caveats = _marginal(measured) + _unjudged_null(measured) + _unjudged_pairs(document)
    return f"PASS{where}: {stored}, and {which}{caveats}."


def _comparison_verdict(
    document: Document, measured: Sequence[Document], is_outside: bool, is_specified: bool
) -> str:
    fit = "differs from the design by more than" if is_outside else "matches the design within"
    span = "from {from_deg:.4g} to {to_deg:.4g} deg".format(**document["comparison"])
    text = f"the file's pattern {fit} the tolerances {span}"
    if document["passed"]:
        more = f", and meets the specification{_marginal(measured)}" if is_specified else ""
        return f"PASS: {text}{more}{_unjudged_null(measured)}{_unjudged_pairs(document)}."
    if shortfall := _shortfall(measured, "misses"):
        text += f", {'and' if is_outside else 'but'} {shortfall}"
    return f"FAIL: {text}."


def _shortfall(measured: Sequence[Document], subject: str) -> str:
    parts = []
    if missed := _labels(measured, "missed"):
        parts.append(f"{subject} the specification ({missed})")
    if not_shown := _labels(measured, "not-shown"):
        parts.append(f"the measurement does not show that the specification is met ({not_shown})")
    return ", and ".join(parts)


def _labels(measured: Sequence[Document], outcome: str) -> str:
    results = [result for one in measured for result in one["requirements"] if result["result"] == outcome]
    return ", ".join(dict.fromkeys(FIGURE_LABELS[result["name"]] for result in results))


def _unjudged_null(measured: Sequence[Document]) -> str:
    """The tolerances allow a null far shallower than its prediction, so a PASS alone would mislead."""
    depths = [
        one["metrics"]["null_depth_db"]
        for one in measured
        if "null_depth_db" in one["metrics"]
        and not any(result["name"] == "null_db" for result in one["requirements"])
    ]
    if None in depths:
        return " (a null was not measured)"
    return f" (worst null {max(depths):.1f} dB, for which no limit is set)" if depths else ""


def _unjudged_pairs(document: Document) -> str:
    """Each beam is judged by its levels alone, which are the same at any phase against its pair's others."""
    if not any(beam.get("request", {}).get("monopulse") for beam in document["beams"]):
        return ""
    text = "; the phase between monopulse beams and their discriminator were not measured"
    pairs = document.get("discriminator", [])
    if missed := sum(not all(axis["keeps_limits"] for axis in pair["axes"]) for pair in pairs):
        text += f", and are predicted to miss a limit in {missed} of {counted(len(pairs), 'pair')}"
    return text


def _marginal(measured: Sequence[Document]) -> str:
    results = [result for one in measured for result in one["requirements"] if result["marginal"]]
    labels = ", ".join(dict.fromkeys(FIGURE_LABELS[result["name"]] for result in results))
    return f" (marginal: {labels})" if labels else ""
