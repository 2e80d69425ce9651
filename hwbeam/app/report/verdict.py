"""The closing lines of flash, verify and compare: what was measured, and the verdict."""

from collections.abc import Sequence

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.grid import number

_MAX_BEAMS_SHOWN = 8
_CHECK_LABELS = {
    "rms_deviation_percent": "rms deviation {:.2f}% (limit {:.2f}%)",
    "worst_point_sigma": "worst point {:.1f} sigma (limit {:.1f})",
}
# The label, the format and the unit, and then the words for a figure that is as predicted or is not.
_FIGURES = {
    "pointing_deg": ("pointing error", ".2f", "deg", "points right", "POINTS WRONG"),
    "hpbw_deg": ("beamwidth", ".1f", "deg", "width right", "WIDTH WRONG"),
    "sidelobe_db": ("sidelobes", ".1f", "dB", "sidelobes as predicted", "SIDELOBES HIGH"),
    "null_db": ("worst null", ".1f", "dB", "", ""),
    "mask_excess_db": ("level over the mask", ".1f", "dB", "", ""),
}


def simulation_caveat(document: Document) -> str:
    return " on a SIMULATED board" if document["simulated"] else ""


def closing_lines(document: Document) -> list[str]:
    return trim_lines(document.get("trim")) + check_lines(document["beams"]) + advice_lines(document)


def check_lines(beams: Sequence[Document]) -> list[str]:
    """Everything about a lone beam. Of many beams, a count, and the first few that failed."""
    measured = [(index, beam["measured"]) for index, beam in enumerate(beams) if "measured" in beam]
    if not measured:
        return []
    lines = [coverage_line(measured[0][1]["coverage"])]
    if len(measured) > 1:
        lines += _count_lines([one for _, one in measured])
    for index, one in [pair for pair in measured if len(measured) == 1 or not pair[1]["passed"]][
        :_MAX_BEAMS_SHOWN
    ]:
        if one["figures"]:
            lines.append(
                f"Beam {index}: {', '.join(_figure_text(*pair) for pair in one['figures'].items())}."
            )
        checks = ", ".join(
            _CHECK_LABELS[check["name"]].format(check["value"], check["limit"]) for check in one["checks"]
        )
        lines.append(f"Beam {index} against its prediction: {checks}.")
        if one["requirements"]:
            results = ", ".join(map(_requirement_text, one["requirements"]))
            lines.append(f"Beam {index} against the specification: {results}.")
        if one["looks_mirrored"]:
            lines.append(
                "It matches the mirror image: check the phase sign, the element order and the turntable."
            )
    return lines


def coverage_line(coverage: Document) -> str:
    if coverage["widest_step_deg"] is None:
        return f"Judged up to {coverage['to_deg']:.4g} deg from broadside, at every phi."
    return (
        f"Judged from {coverage['from_deg']:.4g} to {coverage['to_deg']:.4g} deg, "
        f"in steps of up to {coverage['widest_step_deg']:.3g} deg."
    )


def _count_lines(measured: Sequence[Document]) -> list[str]:
    counts = []
    for name, (label, *_) in _FIGURES.items():
        if results := [one["figures"][name]["as_predicted"] for one in measured if name in one["figures"]]:
            counts.append(f"{label} on {sum(results)} of {len(results)}")
    return [f"Beams that are as predicted: {', '.join(counts)}."] if counts else []


def _figure_text(name: str, figure: Document) -> str:
    _, style, unit, right, wrong = _FIGURES[name]
    value = "none" if figure["measured"] is None else f"{number(figure['measured'], style)} {unit}"
    if name == "pointing_deg":
        return f"{right if figure['as_predicted'] else wrong} ({value} off)"
    expected = "none" if figure["predicted"] is None else number(figure["predicted"], style)
    return f"{right if figure['as_predicted'] else wrong} ({value}, predicted {expected})"


def _requirement_text(result: Document) -> str:
    label, style, unit, *_ = _FIGURES[result["name"]]
    if result["value"] is None:
        return f"{label} NOT MEASURED"
    outcome = "met" if result["passed"] else "NOT MET"
    return f"{label} {number(result['value'], style)} {unit} (limit {result['limit']:g}, {outcome})"


def trim_lines(trim: Document | None) -> list[str]:
    if trim is None:
        return []
    resumed = ""
    if trim["resumed_readings"]:
        resumed = f", {trim['resumed_readings']} of them from an interrupted run"
    lines = [f"Trimming took {trim['readings']} readings{resumed}."]
    for index, beam in enumerate(trim["beams"][:_MAX_BEAMS_SHOWN]):
        changes = [
            f"{_FIGURES[name][0]} from {beam['before'][name]:.1f} to {beam['after'][name]:.1f} dB"
            for name in ("null_db", "sidelobe_db")
            if beam["before"][name] is not None
        ]
        text = ", ".join(changes) or "closer to its design"
        if beam["goal_gain_db"] is not None:
            text = f"{beam['goal_gain_db']:.2f} dB better by its method's goal, as the fitted model predicts"
        lines.append(f"Beam {index} " + (f"was trimmed: {text}." if beam["changed"] else "keeps its codes."))
    return lines


def verdict_line(document: Document) -> str:
    measured = [beam["measured"] for beam in document["beams"] if "measured" in beam]
    has_specification = any(one.get("requirements") for one in measured)
    missed = [
        [_FIGURES[result["name"]][0] for result in one.get("requirements", ()) if not result["passed"]]
        for one in measured
    ]
    names = ", ".join(dict.fromkeys(name for some in missed for name in some))
    outside = sum(
        not one["passed"] and not (some and _within_tolerances(one))
        for one, some in zip(measured, missed, strict=True)
    )
    if "comparison" in document:
        fit = "differs from the design by more than" if outside else "matches the design within"
        more = f", {'and' if outside else 'but'} misses the specification ({names})" if names else ""
        more = more or ", and meets the specification" * (has_specification and not outside)
        verdict = "PASS" if document["passed"] else "FAIL"
        span = "from {from_deg:.4g} to {to_deg:.4g} deg".format(**document["comparison"])
        return f"{verdict}: the file's pattern {fit} the tolerances {span}{more}."
    where = simulation_caveat(document)
    total = len(document["beams"])
    stored = "the codes were applied" if "table_location" in document else "the table was read back"
    if (document.get("registers") or {}).get("wrong"):
        return f"FAIL{where}: {stored}, but the chips do not hold it."
    if not measured:
        return f"PASS{where}: {stored}; the pattern was not measured."
    if outside:
        which = (
            "the measured pattern is"
            if total == 1
            else "the one measured beam is"
            if len(measured) == 1
            else f"{outside} of {len(measured)} measured beams fell"
        )
        more = f", and the specification is missed ({names})" * bool(names)
        return f"FAIL{where}: {stored}, but {which} outside the board's tolerances{more}."
    if names:
        which = (
            "the beam misses"
            if total == 1
            else f"{sum(map(bool, missed))} of {len(measured)} measured beams miss"
        )
        return f"FAIL{where}: the board is within its tolerances, but {which} the specification ({names})."
    which = (
        "the measured pattern matches"
        if total == 1
        else f"{len(measured)} of {total} beams were measured and match"
    )
    more = f" and meet{'s' * (total == 1)} the specification" * has_specification
    return f"PASS{where}: {stored}, and {which} the prediction{more}."


def advice_lines(document: Document) -> list[str]:
    failed = [
        beam["measured"] for beam in document["beams"] if not beam.get("measured", {}).get("passed", True)
    ]
    if "port" not in document or not failed:
        return []
    if all(one["requirements"] and _within_tolerances(one) for one in failed):
        return ["`hwbeam flash --trim READINGS` measures this unit's errors, and chooses codes for them."] * (
            not document.get("trim")
        )
    again = " again" * bool(document["calibration"])
    return [f"`hwbeam diagnose` looks for faults, and `hwbeam calibrate` measures the channels{again}."]


def _within_tolerances(measured: Document) -> bool:
    return all(check["passed"] for check in measured["checks"])
