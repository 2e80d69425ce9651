"""Holds what hwbeam printed against the model. Each function adds to a `Findings`."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from tests.combinations.antenna import decibels, degrees_between, in_phase, toward
from tests.combinations.pattern import Pattern, Sky
from tests.combinations.unit import DESIGN_HZ

LEVEL_DB = 0.2  # by which a printed level may be wrong
WIDTH_SHARE = 1 / 50  # and a printed angle, of the beamwidth
STOP_BANDS_DEG = ((-90, -58), (62, 90))  # of the mask that a shaped beam must meet
_CALIBRATION_LOSS_DB = 0.05  # of errors of 6 degrees rms; those that a calibration cannot see lose 0.003 dB
_SHARP_DB = 0.5  # an uncertainty that leaves a sidelobe's result little to hide behind
_MOST_RIPPLES = 2  # lobes of which one is the top of a shaped beam
_TIE_DB = 0.01  # peaks this close are equal
_MODEL_ERROR = 1e-4  # of the peak's field: files have few digits, and a feed's polarization is not stated
_PLAIN_DIP_DB = 0.1  # a shallower one may lie between the model's samples
_FINE_STEP_DEG = 0.75
_MEASURED_DIP_DB = 1.0  # on a bench, a shoulder with a shallower dip is part of the main lobe
_UNCERTAINTIES = 1.5  # 4.5 standard deviations: of thousands of figures, some exceed 3 by chance
_MEASURED_TIE_DB = 1.2  # and of peaks this close, the one nearest the request is the beam


@dataclass
class Findings:
    faults: list = field(default_factory=list)
    counts: Counter = field(default_factory=Counter)

    def require(self, is_true, fault):
        if not is_true:
            self.faults.append(fault)

    def compare(self, name, printed, truth, allowed):
        """`truth` is a number or a range. An infinite figure, such as no sidelobe, is printed as None."""
        self.counts["figures"] += 1
        low = np.min(truth)
        high = np.max(truth)
        is_right = (
            np.isinf([low, high]).any() if printed is None else low - allowed <= printed <= high + allowed
        )
        self.require(
            is_right, f"{name} is {printed}, and the model gives {np.round(truth, 3)} +- {allowed:.3g}"
        )


def weights_of(stage):
    return np.array(stage["weights"]) @ [1, 1j]


def codes_of(beam):
    return np.array([list(fields.values()) for fields in beam["quantized"]["codes"]])


def ratio_of(beam):
    return beam["frequency_hz"] / DESIGN_HZ


def peak_of(metrics):
    if "peak_deg" in metrics:
        return toward(metrics["peak_deg"])
    return toward(metrics["peak_theta_deg"], metrics["peak_phi_deg"])


class Beam:
    """The model's figures for some weights, as the beam that the case asks for."""

    def __init__(self, case, sky, weights, near=None, tie_db=_TIE_DB):
        self.case = case
        self.pattern = Pattern(sky, weights)
        self.aim = toward(np.degrees(np.arcsin(case.aim[0]))) if sky.is_cut else case.aim
        self.peak = self.pattern.nearest_peak(self.aim if near is None else near, tie_db)
        self.main = [self.peak]
        if case.kind == "difference":
            self.main += filter(None, [self.pattern.twin(self.peak, self.aim)])

    @property
    def pointing_deg(self):
        return float(degrees_between(self.peak.direction, self.aim))

    @property
    def widest_deg(self):
        axes = [0] if self.pattern.sky.is_cut else [0, 1]
        return max(self.pattern.width_deg(self.peak.direction, axis) for axis in axes)

    @property
    def angle_allowed_deg(self):
        """A fiftieth of the narrowest width, which is no more than that of a half space."""
        direction = self.peak.direction
        if self.pattern.sky.is_cut:
            return WIDTH_SHARE * min(self.pattern.width_deg(direction, 0), 180)
        widths = [self.pattern.great_circle_width_deg(direction, one) for one in _tangents(direction)]
        return WIDTH_SHARE * min(*widths, 180)

    def sidelobes_db(self, dip_db):
        """From the highest lobe behind such a dip, to the highest behind any."""
        return self.pattern.sidelobe_db(self.main, dip_db), self.pattern.sidelobe_db(self.main)

    def level_db(self, angles_deg):
        return float(self.pattern.level_db(toward(*angles_deg))) - self.pattern.peak_db

    @property
    def stop_band_db(self):
        """Along u, through the steering direction."""
        u = np.concatenate([np.linspace(*np.sin(np.radians(band)), 200) for band in STOP_BANDS_DEG])
        v = np.full(len(u), self.case.aim[1])
        directions = np.column_stack([u, v, np.sqrt((1 - u**2 - v**2).clip(0))])[np.hypot(u, v) <= 1]
        if not len(directions):
            return -np.inf
        return float(self.pattern.level_db(directions).max()) - self.pattern.peak_db

    @property
    def null_db(self):
        return max(map(self.level_db, self.case.nulls_deg))


def _tangents(direction, phi_deg=None):
    """Along theta and along phi."""
    theta_deg = np.degrees(np.arccos(direction[2]))
    if phi_deg is None:
        phi_deg = np.degrees(np.arctan2(direction[1], direction[0]))
    return toward(theta_deg + 90, phi_deg), toward(90, phi_deg + 90)


def check_metrics(findings, case, name, ratio, stage):
    """The figures that are printed for some weights."""
    printed = stage["metrics"]
    place = peak_of(printed)
    beam = Beam(case, case.sky(ratio), weights_of(stage), near=place)
    if (printed.get("peak_sidelobe_db") or -np.inf) > max(beam.sidelobes_db(_PLAIN_DIP_DB)) + LEVEL_DB:
        # An element's horizon can leave a cusp that is narrower than the usual samples.
        beam = Beam(case, Sky(case.antenna, ratio, step_deg=_FINE_STEP_DEG), weights_of(stage), near=place)
    pattern = beam.pattern
    if pattern.level_db(place) < pattern.peak_db - 1e-4:  # or else it is as high as any
        distance_deg = float(degrees_between(place, beam.peak.direction))
        findings.compare(f"{name} peak's error", distance_deg, 0, beam.angle_allowed_deg)
    levels_db = {
        "peak_sidelobe_db": lambda: beam.sidelobes_db(_PLAIN_DIP_DB),
        "directivity_dbi": lambda: pattern.directivity_dbi,
        "gain_db": lambda: pattern.peak_db - decibels(_full_gain(case, ratio)),
        "null_depth_db": lambda: _as_null(beam.null_db),
        "central_null_db": lambda: _as_null(beam.level_db(case.steer_deg)),
    }
    for key in levels_db.keys() & printed.keys():
        findings.compare(f"{name} {key}", printed[key], levels_db[key](), LEVEL_DB)
    tangents = _tangents(place, printed.get("peak_phi_deg"))
    widths_deg = {
        "hpbw_deg": lambda: pattern.width_deg(place, 0),
        "hpbw_theta_deg": lambda: pattern.great_circle_width_deg(place, tangents[0]),
        "hpbw_phi_deg": lambda: pattern.great_circle_width_deg(place, tangents[1]),
    }
    if not case.antenna.has_depth:
        widths_deg["hpbw_x_deg"] = lambda: pattern.width_deg(place, 0)
        widths_deg["hpbw_y_deg"] = lambda: pattern.width_deg(place, 1)
    for key in widths_deg.keys() & printed.keys():
        truth = widths_deg[key]()
        findings.compare(f"{name} {key}", printed[key], truth, WIDTH_SHARE * min(truth, 360))
    wanted = {"peak_sidelobe_db", "directivity_dbi", "hpbw_deg" if case.antenna.is_line else "hpbw_theta_deg"}
    findings.require(wanted <= printed.keys(), f"{name} lacks {wanted - printed.keys()}")
    findings.require(not case.nulls_deg or "null_depth_db" in printed, f"{name} shows no depth of its nulls")
    return beam


def _as_null(level_db):
    """The range in which it lies, as the model's own error shows in a deep null."""
    level = 10 ** (level_db / 20)
    return decibels([max(level - _MODEL_ERROR, 0), level + _MODEL_ERROR])


def _full_gain(case, ratio):
    if "focus_m" in case.array:
        return in_phase(case.antenna.radiators.fields(case.aim, ratio)[0])
    return case.sky(ratio).full_gain


def check_gains(findings, case, unit, codes, printed, ratio, mode):
    """What the codes are said to give: the parts' nominal gains, or with a calibration the unit's own."""
    if case.calibration is None:
        nominal = case.law(codes, ratio)
        nominal[list(case.dead)] = 0
        error = np.abs(printed - nominal).max()
        findings.compare("the error of a code's gain", error, 0, 1e-3)
        return
    alive = np.setdiff1d(np.arange(case.count), case.dies)
    truth = unit.weights(codes, ratio, mode)[alive]
    printed = printed[alive]
    match = abs(np.vdot(truth, printed)) / np.linalg.norm(truth) / np.linalg.norm(printed)
    findings.compare(
        "the gain lost to the calibration's errors", float(decibels(match)), 0, _CALIBRATION_LOSS_DB
    )


def check_request(findings, case, request):
    """What was asked for is never rewritten."""
    findings.require(request["kind"] == case.kind, f"a {case.kind} beam became a {request['kind']} one")
    steer = toward(*np.atleast_1d(request["steer_deg"]))
    findings.require(
        degrees_between(steer, case.aim) < 0.01, f"the beam is said to be for {request['steer_deg']}"
    )


def check_points(findings, case, beams):
    found = sorted((round(ratio_of(beam), 6), beam["mode"]) for beam in beams)
    wanted = sorted((ratio, mode) for ratio in case.ratios for mode in case.modes)
    findings.require(found == wanted, f"the beams are for {found}, not {wanted}")


def check_design(findings, case, unit, document, beam):
    """One beam of a document, before any measurement."""
    ratio = ratio_of(beam)
    check_request(findings, case, beam["request"])
    check_gains(findings, case, unit, codes_of(beam), weights_of(beam["quantized"]), ratio, beam["mode"])
    if beam.get("ideal"):
        check_metrics(findings, case, "the ideal", ratio, beam["ideal"])
    predicted = check_metrics(findings, case, "the predicted", ratio, beam["quantized"])
    if "band" in beam and case.kind == "pencil" and case.calibration is None:
        _check_band(findings, case, beam)
    if (
        case.kind == "pencil"
        and beam.get("ideal")
        and predicted.pointing_deg > 25 * predicted.angle_allowed_deg
    ):
        is_told = any("peak" in text or _names_mirror(text, predicted) for text in document["warnings"])
        findings.require(is_told, f"the beam is {predicted.pointing_deg:.1f} degrees off, with no warning")
    return predicted


def _names_mirror(warning, beam):
    """With one phase bit, the peak may be the mirror beam. A warning that places it there has told of it."""
    named = re.search(r"mirror beam toward \D*?(-?[\d.]*\d)(?:, ?(-?[\d.]*\d))?", warning)
    if named is None:
        return False
    mirror = toward(*map(float, named.groups("0")))
    return degrees_between(mirror, beam.peak.direction) < 25 * beam.angle_allowed_deg


def _check_band(findings, case, beam):
    """The loss is that of the nominal parts toward the beam, against every channel in phase."""
    is_live = ~np.isin(np.arange(case.count), case.dead)
    for entry in beam["band"]["frequencies"]:
        ratio = ratio_of(entry)
        fields = case.antenna.fields(case.aim, ratio)[0] * case.law(codes_of(beam), ratio) * is_live
        truth = -decibels(np.linalg.norm(fields.sum(axis=1)) / in_phase(fields))
        findings.compare("the loss in the band", entry["loss_db"], truth, LEVEL_DB)


def check_trial(findings, case, trial, weights):
    """A study's beam is the lobe nearest the request, so its sidelobe is above 0 if another outgrows it."""
    sky = case.sky(ratio_of(trial))
    beam = Beam(case, sky, weights)
    printed = trial["peak_sidelobe_db"] and trial["peak_sidelobe_db"]["p50"]
    if case.kind == "shaped" and printed is not None:  # it is some lobe outside the shape, against one inside
        tops_db = np.array([lobe.level_db for lobe in beam.pattern.lobes])
        ratios_db = (tops_db[:, None] - tops_db[:_MOST_RIPPLES]).ravel()
        findings.compare(
            "a trial's sidelobe", printed, ratios_db[np.abs(ratios_db - printed).argmin()], LEVEL_DB
        )
    elif case.kind != "shaped":
        truth = beam.sidelobes_db(_PLAIN_DIP_DB)
        if printed is not None and printed > 0:
            own = Beam(case, sky, weights, tie_db=printed + LEVEL_DB)
            beam = own
            truth = own.pattern.peak_db - max(lobe.level_db for lobe in own.main)
        findings.compare("a trial's sidelobe", printed, truth, LEVEL_DB)
    if case.kind == "pencil":
        printed = trial["pointing_error_deg"]["p50"]
        findings.compare("a trial's pointing", printed, beam.pointing_deg, beam.angle_allowed_deg)
    if case.nulls_deg:
        truth = beam.null_db + beam.pattern.peak_db - beam.peak.level_db
        findings.compare("a trial's null", trial["null_depth_db"]["p50"], _as_null(truth), LEVEL_DB)


def check_verdict(findings, case, unit, beam, weights=None):
    """Each requirement is judged against the whole of the unit's true pattern."""
    measured = beam["measured"]
    ratio = ratio_of(beam)
    is_swept = weights is None and not case.axes
    if weights is None:
        weights = unit.radiated(codes_of(beam), ratio, beam["mode"])
    nearest = Beam(case, case.sky(ratio), weights, tie_db=_MEASURED_TIE_DB)
    truths = [nearest]
    if nearest.peak is not nearest.pattern.lobes[0]:  # a bench may also tell which of the two is higher
        truths.append(Beam(case, case.sky(ratio), weights))
    if case.is_as_designed:
        findings.counts["healthy"] += 1
        findings.counts["healthy and within tolerances"] += measured["within_tolerances"]
    figures = {
        "sidelobe_db": lambda truth: truth.sidelobes_db(_MEASURED_DIP_DB),
        "null_db": lambda truth: truth.null_db,
        "mask_excess_db": lambda truth: truth.stop_band_db - case.mask_db,
        "pointing_deg": lambda truth: truth.pointing_deg,
        "hpbw_deg": lambda truth: truth.widest_deg,
    }
    for requirement in measured["requirements"]:
        name = requirement["name"]
        result = requirement["result"]
        findings.counts[result] += 1
        findings.require(result == "met" or not measured["passed"], f"the beam passes with {name} {result}")
        if result == "not-shown":
            continue
        if name == "sidelobe_db":
            findings.counts["sharp" if requirement["uncertainty"] <= _SHARP_DB else "blunt"] += 1
        excess = np.hstack([figures[name](truth) for truth in truths]) - requirement["limit"]
        is_wrong = (excess.min() if result == "met" else -excess.max()) > requirement["uncertainty"]
        findings.require(
            not is_wrong, f"{requirement} is wrong: the truth is {excess.round(2)} over its limit"
        )
    if not is_swept:  # a sweep measures other codes, so its figures are those of no one pattern
        _check_measured_figures(findings, case, measured, ratio, weights)


def _check_measured_figures(findings, case, measured, ratio, weights):
    """They are those of the directions that were measured, and may also be off by their uncertainty."""
    coverage = measured["coverage"]
    sky = case.sky(ratio, round(coverage["to_deg"]), is_cut=coverage["cut_phi_deg"] is not None)
    seen = Beam(case, sky, weights, near=peak_of(measured["metrics"]), tie_db=_MEASURED_TIE_DB)
    figures = {
        "sidelobe_db": lambda: (seen.sidelobes_db(_MEASURED_DIP_DB), LEVEL_DB),
        "pointing_deg": lambda: (seen.pointing_deg, seen.angle_allowed_deg),
        "hpbw_deg": lambda: (seen.widest_deg, WIDTH_SHARE * min(seen.widest_deg, 360)),
    }
    for name, printed in measured["figures"].items():
        if printed and printed["measured"] is not None and printed["uncertainty"] is not None:
            truth, allowed = figures[name]()
            if name == "sidelobe_db":
                _compare_level(findings, "the measured sidelobe", printed, truth)
            else:
                allowed += _UNCERTAINTIES * printed["uncertainty"]
                findings.compare(f"the measured {name}", printed["measured"], truth, allowed)
    if measured["metrics"].get("directivity_dbi") is not None:
        allowed = LEVEL_DB + case.detector["noise_db"]
        findings.compare(
            "the measured directivity",
            measured["metrics"]["directivity_dbi"],
            seen.pattern.directivity_dbi,
            allowed,
        )
    asked = [case.steer_deg] if case.kind == "difference" else case.nulls_deg
    findings.require(len(measured["nulls"]) == len(asked), "a null that was asked for is not shown")
    for printed in measured["nulls"]:
        if printed["measured"] is not None and not printed["at_floor"]:
            truth = seen.level_db(np.append(printed["at_deg"], 0)[:2])
            _compare_level(findings, "a measured null", printed, truth)


def _compare_level(findings, name, printed, truth_db):
    """An uncertainty in dB stands for an error of the field, which is as large downward as upward."""
    error = _UNCERTAINTIES * 10 ** (printed["measured"] / 20) * (10 ** (printed["uncertainty"] / 20) - 1)
    truth = 10 ** (np.asarray(truth_db) / 20)
    readings_db = decibels([max(truth.min() - error, 0), truth.max() + error])
    findings.compare(name, printed["measured"], readings_db, LEVEL_DB)
