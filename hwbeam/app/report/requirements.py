"""A record's tables of requirements and beams. They put each result into words, and decide none."""

from collections.abc import Sequence
from dataclasses import dataclass

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.advice import FIGURE_LABELS
from hwbeam.app.report.grid import Grid, angle_text, number
from hwbeam.app.report.limits import BeamLimits
from hwbeam.app.report.page import Cell
from hwbeam.base.text import frequency_text
from hwbeam.lab.verification.requirements import Forecast
from hwbeam.lab.verification.specification import LOWEST_LIMIT_DB, Specification

HEADER = ("Requirement", "Limit", "Value", "Uncertainty", "Result", "Remark")
RESULT_WORDS = {"met": "met", "not-shown": "not shown", "missed": "missed"}  # from the best to the worst
CHECKS = {"rms_deviation_percent": "Deviation, rms", "worst_point_sigma": "Deviation, worst reading"}
LABELS = {name: label.capitalize() for name, label in FIGURE_LABELS.items()} | CHECKS
UNITS = {
    "pointing_deg": "deg",
    "hpbw_deg": "deg",
    "sidelobe_db": "dB",
    "null_db": "dB",
    "mask_excess_db": "dB",
    "rms_deviation_percent": "%",
    "worst_point_sigma": "sigma",
}
NOTHING = "\N{EN DASH}"
AT_MOST = "\N{LESS-THAN OR EQUAL TO}"
_PLUS_MINUS = "\N{PLUS-MINUS SIGN}"
_CAUSES = {
    "design": "the design itself misses it",
    "search": "the searched codes miss it",
    "codes": "the codes are predicted to miss it",
    "unit": "through this unit's own errors",
    "fault": "the unit is outside its tolerances",
    "floor": "too near the detector's floor",
    "room": "too near the room's error",
    "one-cut": "only one cut was measured",
    "off-cut": "a null lies beside the measured cut",
    "swept": "the beam was swept, and the unit not turned",
    "reach": "out of the bench's reach",
    "unmeasured": "some directions have no readings",
    "horizon": "too near the horizon",
    "guard-band": "within the guard band",
}
_DECIMALS = range(2, 7)  # the usual number, and more for a value that would look equal to its limit
_MOST_LISTED_BEAMS = 24  # in a remark
_MOST_UNMEASURED_ROWS = 64
_USUAL_FIGURES = ("pointing_deg", "hpbw_deg", "sidelobe_db")


@dataclass(frozen=True, eq=False)
class Judged:
    """One beam's measurement at one frequency."""

    beam: int
    frequency_hz: float | None
    measured: Document
    is_one_of_band: bool = False

    @property
    def results(self) -> dict[str, Document]:
        """The requirements, and then the checks against the prediction in the same form."""
        results = {one["name"]: one for one in self.measured["requirements"]}
        for check in self.measured["checks"]:
            result = "met" if check["passed"] else "missed"
            results[check["name"]] = check | {"result": result, "uncertainty": None}
        return results

    @property
    def passed(self) -> bool:
        return bool(self.measured["passed"])

    @property
    def place(self) -> str:
        at = f" at {frequency_text(round(self.frequency_hz or 0))}" if self.is_one_of_band else ""
        return f"beam {self.beam}{at}"

    @property
    def anchor(self) -> str:
        return f"beam-{self.beam}" + (f"-{round(self.frequency_hz or 0)}" if self.is_one_of_band else "")


def judged_in(document: Document) -> list[Judged]:
    found = []
    for index, beam in enumerate(document["beams"]):
        entries = [one for one in beam.get("band", {}).get("frequencies", ()) if "measured" in one]
        if len(entries) > 1:
            found += [Judged(index, one["frequency_hz"], one["measured"], True) for one in entries]
        elif "measured" in beam:
            found.append(Judged(index, beam["frequency_hz"], beam["measured"]))
    return found


def result_cell(result: str) -> Cell:
    return Cell(RESULT_WORDS[result], result)


def requirements_grid(judged: Sequence[Judged], document: Document | None = None) -> Grid:
    """A row for each requirement; of several measurements, the worst. A document adds those of the table."""
    results = [one.results for one in judged]
    rows = []
    for name in LABELS:
        own = [(one, found[name]) for one, found in zip(judged, results, strict=True) if name in found]
        if own:
            rows.append(_row(name, own, len(judged) > 1))
    if document is not None:
        rows += _table_rows(document)
    return Grid("", HEADER, rows, 1, ends_in_text=2)


def _row(name: str, own: Sequence[tuple[Judged, Document]], names_places: bool) -> list[str]:
    where, worst = max(own, key=lambda pair: badness(pair[1]))
    unit = UNITS[name]
    remarks = [_remark(worst)]
    if names_places and len(own) == 1:
        remarks = [f"applies only to {where.place}" + (f": {remarks[0]}" if remarks[0] else "")]
    elif names_places:
        remarks = [_tally(own), f"worst is {where.place}" + (f": {remarks[0]}" if remarks[0] else "")]
    limit = f"{worst['limit']:.2f}" if name in CHECKS else f"{worst['limit']:g}"
    value = _value_text(worst)
    has_value = worst["value"] not in (None, LOWEST_LIMIT_DB)
    has_uncertainty = has_value and worst["uncertainty"] is not None
    remark = "; ".join(remarks)
    return [
        LABELS[name],
        f"{AT_MOST} {limit} {unit}",
        f"{value} {unit}" if has_value else value,
        f"{_PLUS_MINUS} {worst['uncertainty']:.2f} {unit}" if has_uncertainty else NOTHING,
        result_cell(worst["result"]),
        remark[:1].upper() + remark[1:],
    ]


def badness(result: Document) -> tuple[int, float]:
    """Of several results of one requirement, the worst has the largest."""
    excess = -float("inf") if result["value"] is None else result["value"] - result["limit"]
    return list(RESULT_WORDS).index(result["result"]), excess


def _value_text(result: Document) -> str:
    value = result["value"]
    if value is None:
        return "not measured"
    if value == LOWEST_LIMIT_DB:
        return "none found"
    limit = result.get("limit")
    decimals = next((one for one in _DECIMALS if round(value, one) != limit), _DECIMALS[0])
    return number(value, f".{decimals}f")


def _remark(result: Document) -> str:
    if result["name"] in CHECKS:
        return "" if result["passed"] else "outside the board's tolerances"
    remarks = ["marginal"] if result["marginal"] else []
    if result["cause"]:
        remarks.append("by the prediction alone" if result["passed"] else _CAUSES[result["cause"]])
    return ", ".join(remarks)


def _tally(own: Sequence[tuple[Judged, Document]]) -> str:
    parts = []
    for outcome in ("missed", "not-shown"):
        if some := [one for one, result in own if result["result"] == outcome]:
            parts.append(f"{RESULT_WORDS[outcome]} on {len(some)} of {len(own)}")
    parts = parts or [f"met on all {len(own)}"]
    met = [result for _, result in own if result["result"] == "met"]
    if marginal := sum(bool(result.get("marginal")) for result in met):
        parts.append(f"{marginal} met marginally")
    if predicted := sum(map(_is_predicted, met)):
        parts.append(f"{predicted} met by the prediction alone")
    return ", ".join(parts)


def _is_predicted(result: Document) -> bool:
    """Whether its value is the prediction's, as the bench reaches none of it."""
    return bool(result["result"] == "met" and result.get("cause"))


def unjudged_rows(specification: Specification, limits: Sequence[tuple[int, BeamLimits]]) -> list[list[str]]:
    """For limits that no measurement was judged by. Each has the worst of the numbered beams' predictions."""
    rows = []
    for name in FIGURE_LABELS:
        is_mask = name == "mask_excess_db"
        if getattr(specification, "mask" if is_mask else name) is None:
            continue
        limit = 0.0 if is_mask else getattr(specification, name)
        own = [(beam, one.prediction) for beam, one in limits if name in one.stated]
        values = [(Forecast(specification, pattern).value(name), beam) for beam, pattern in own]
        text = NOTHING
        remark: str = ""
        if known := [(value, beam) for value, beam in values if value is not None]:
            value, beam = max(known)
            text = f"{_value_text({'value': value, 'limit': limit})} {UNITS[name]}"
            remark = "Predicted " + ("to miss it" if value > limit else "only")
            remark += f"; worst is beam {beam}" if len(limits) > 1 else ""
            remark = Cell(remark, "missed" if value > limit else "")
        result = Cell("not measured", "not-shown")
        rows.append([LABELS[name], f"{AT_MOST} {limit:g} {UNITS[name]}", text, NOTHING, result, remark])
    return rows


def beams_text(numbers: Sequence[int]) -> str:
    listed = ", ".join(map(str, numbers[:_MOST_LISTED_BEAMS]))
    more = f" and {len(numbers) - _MOST_LISTED_BEAMS} more" if len(numbers) > _MOST_LISTED_BEAMS else ""
    return f"{'beam' if len(numbers) == 1 else 'beams'} {listed}{more}"


def _table_rows(document: Document) -> list[list[str]]:
    """What a verdict also rests on: a steerable table's whole range, and the chips' registers."""
    rows = []
    for one in (document.get("steering") or {}).get("requirements", ()):
        unit = UNITS[one["name"]]
        value = NOTHING if one["predicted"] is None else f"{number(one['predicted'], '.2f')} {unit}"
        label = f"{LABELS[one['name']]}, whole range"
        limit = f"{AT_MOST} {one['limit']:g} {unit}"
        rows.append([label, limit, value, NOTHING, result_cell(one["result"]), "Predicted, not measured"])
    if registers := document.get("registers"):
        wrong = len(registers["wrong"])
        result = result_cell("missed" if wrong else "met")
        remark = f"Of {registers['checked']} that were read back"
        rows.append(["Wrong chip registers", "0", str(wrong), NOTHING, result, remark])
    return rows


def beams_grid(document: Document, judged: Sequence[Judged], anchors: set[str]) -> Grid:
    """A row for each measurement. Those with a section among `anchors` link to it."""
    beams = document["beams"]
    required = {result["name"] for one in judged for result in one.measured["requirements"]}
    shown = required or {name for one in judged for name in one.measured["figures"] if name in _USUAL_FIGURES}
    names = [name for name in LABELS if name in shown]
    has_frequencies = len({one.frequency_hz for one in judged} | {one["frequency_hz"] for one in beams}) > 1
    has_modes = len({beam["mode"] for beam in beams}) > 1

    def start(index: int, frequency_hz: float | None, link: str) -> list[str]:
        request = beams[index].get("request")
        cells = [Cell(str(index), link=link), _request_text(request) if request else NOTHING]
        if has_frequencies:
            cells.append(frequency_text(round(frequency_hz or 0)))
        return [*cells, beams[index]["mode"]] if has_modes else cells

    rows: list[tuple[int, list[str]]] = []
    for one in judged:
        tolerances = "within" if one.measured["within_tolerances"] else Cell("outside", "missed")
        verdict = Cell("pass", "met") if one.passed else Cell("FAIL", "missed")
        cells = start(one.beam, one.frequency_hz, one.anchor if one.anchor in anchors else "")
        rows.append((one.beam, [*cells, *(_figure_cell(one, name) for name in names), tolerances, verdict]))
    unmeasured = [index for index, beam in enumerate(beams) if "measured" not in beam]
    for index in unmeasured if len(unmeasured) <= _MOST_UNMEASURED_ROWS else ():
        cells = start(index, beams[index]["frequency_hz"], "")
        rows.append((index, [*cells, *[NOTHING] * (len(names) + 1), Cell("not measured", "unmeasured")]))
    header = ["Beam", "Aim (deg)"]
    header += ["Frequency"] if has_frequencies else []
    header += ["Mode"] if has_modes else []
    header += [*(f"{LABELS[name]} ({UNITS[name]})" for name in names), "Tolerances", "Result"]
    return Grid("", header, [row for _, row in sorted(rows, key=lambda pair: pair[0])], 1, ends_in_text=2)


def _request_text(request: Document) -> str:
    kind = "" if request["kind"] == "pencil" else f" ({request['kind']})"
    return angle_text(request["steer_deg"]) + kind


def _figure_cell(judged: Judged, name: str) -> str:
    result = judged.results.get(name)
    if result is None and not judged.measured["requirements"] and name in judged.measured["figures"]:
        figure = judged.measured["figures"][name]
        result = {"value": figure["measured"], "uncertainty": figure["uncertainty"], "result": "met"}
    if result is None:
        return NOTHING
    text = _value_text(result)
    if result["value"] not in (None, LOWEST_LIMIT_DB):
        text += f" {_PLUS_MINUS} {result['uncertainty']:.2f}"
    if result["result"] == "met":
        return Cell(f"{text} predicted" if _is_predicted(result) else text)
    return Cell(f"{text} {RESULT_WORDS[result['result']]}", result["result"])
