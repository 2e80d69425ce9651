"""Each command of the test of combinations, called as a user would, with the checks of what it gives."""

import csv
import json
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import hwbeam
from hwbeam.lab.verification import steering_survey
from tests.combinations import checks
from tests.combinations.antenna import decibels, in_phase, toward
from tests.combinations.meter import served_meter
from tests.combinations.monopulse import sum_beams_of
from tests.combinations.noise import SAMPLE_BITS, check_sqnr
from tests.combinations.unit import DESIGN_HZ, DETECTOR_SCALE, Unit

BOARD = "board.toml"
BENCH = "bench.toml"
_COVERED_DB = -2.9  # select takes no beam that is 3 dB down in the direction
_IN_PHASE_DB = -1.0  # three phase bits lose 0.2 dB on average, and coupling a few tenths
_ONE_BIT_DB = 20 * np.log10(2 / np.pi)  # what rounding to two phases loses on average
_SMALL_SURVEY = {"_MOST_REQUESTS": 200, "_FINALLY_JUDGED": 1}  # tests/steering checks one of full size
_RECORDED_SAMPLES = 2048
_RECORDING_ERROR = 0.01  # rms, against the weights; the noise leaves about 0.001
_DRAWS = 300
_TRIM_READINGS = 300
_OPTIMIZED_PER_ELEMENT = 10
_MOST_LEFT_DB = 0.3
_HIGHEST_ESTIMATED_FLOOR_DB = -30  # compare must be told of a higher one


def as_toml(document):
    def text(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{key} = {text(one)}" for key, one in item.items()) + "}"
        return "[" + ", ".join(map(text, item)) + "]" if isinstance(item, list) else json.dumps(item)

    return "".join(f"{key} = {text(item)}\n" for key, item in document.items())


class Session:
    """Writes the case's files in the working folder, and calibrates its unit if it asks for that."""

    def __init__(self, case, stack):
        self.case = case
        self.findings = checks.Findings()
        self.unit = Unit(case, case.rng)
        # The array's options are given in the board file or as keywords, which must come to the same.
        self.array = {"board": BOARD}
        in_file = case.rng.random() < 0.5
        (case.board["array"] if in_file else self.array).update(case.array)
        heading = {"format_version": 3, "name": "combined", "frequency_hz": DESIGN_HZ}
        source = case.angle(case.source_deg)
        detector = {name: case.detector[name] for name in ("noise_db", "floor_db")}
        bench = {"format_version": 1, "source_deg": ",".join(map(str, np.ravel(source)))}
        bench["positioner"] = case.positioner
        if case.is_over_scpi:
            meter = {"kind": "scpi-power", "resource": stack.enter_context(served_meter(self.unit.detector))}
            bench |= {"format_version": 3, "detector": meter}
        files = case.files | {
            BOARD: as_toml(heading | case.board | {"tolerances": case.tolerances, "detector": detector}),
            BENCH: as_toml(bench),
        }
        for name, text in files.items():
            Path(name).write_text(text, encoding="utf-8")
        self.lab = self.array | {"port": self.unit, "bench": BENCH} | case.distance
        self.request = self.array | case.point | case.beam | {"steer_deg": case.angle(case.steer_deg)}
        if "weights" in case.beam:  # from a file that needs an overrule
            parts = [np.angle(case.beam["weights"]), np.abs(case.beam["weights"])]
            np.savetxt("own.csv", np.transpose(parts), delimiter=";", header="a;b")
            self.request["weights"] = "own.csv#amplitude=b:linear,phase=1:rad"
        self.request["quantizer"] = str(case.rng.choice(["round", "search"]))
        if case.quantizer is not None:
            self.request["quantizer"] = case.quantizer
        self.calibration = {}
        if case.calibrated_c:
            self._calibrate_over_temperature()
        elif case.calibration is not None:
            hwbeam.calibrate(**self.lab, **case.calibration, output="unit.json")
            self.findings.require(self.unit.mode == "rx", "calibrate left the unit transmitting")
            self.calibration = {"calibration": "unit.json"}
        self.unit.dead += case.dies
        case.kind = case.kind or self._kind_of_own_weights()

    def _kind_of_own_weights(self):
        """It is read off each pattern, so where the frequencies disagree, the request states it."""
        kinds = {beam["kind"] for beam in self.designed(quantizer="round")["beams"]}
        if len(kinds) > 1:
            self.request["method"] = "weights:kind=shaped"
            return "shaped"
        return kinds.pop()

    def _calibrate_over_temperature(self):
        for celsius in self.case.calibrated_c:
            self.unit.temperature_c = celsius
            run = hwbeam.calibrate(**self.lab, **self.case.calibration, temperature_c=celsius)
        self.calibration = {"calibration": run.to_dict()["joined"]["file"]}
        self.unit.temperature_c = self.case.temperature["temperature_c"]
        self.request |= self.case.temperature

    def document(self, result):
        """As --json prints it. The text must print too."""
        self.findings.require(str(result).strip(), "nothing is printed")
        document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
        if self.case.has_pairs:
            return sum_beams_of(self.findings, self.case, self.unit, document)
        return document

    def flashed(self, **options):
        """Only a table that passes, and that begins with a transmit beam, leaves the unit transmitting."""
        document = self.document(hwbeam.flash(**options))
        mode = document["beams"][0]["mode"] if document["passed"] else "rx"
        self.findings.require(self.unit.mode == mode, f"flash ended in {self.unit.mode}")
        is_told = any("is transmitting" in text for text in document["warnings"])
        self.findings.require(is_told == (mode == "tx"), "flash does not say whether the unit transmits")
        return document

    def switch_off(self):
        """After any command, and with no board named."""
        if self.unit.applied is not None:
            was_transmitting = self.unit.mode == "tx"
            document = self.document(hwbeam.off(self.unit))
            self.findings.require(document["was_transmitting"] == was_transmitting, "off saw another state")
        self.findings.require(self.unit.mode == "rx", "the unit transmits after off")

    def designed(self, **changes):
        return self.document(hwbeam.design(**self.request | self.calibration | changes))

    def one_beam(self, document):
        """Checks the operating points of all, and returns one of them."""
        checks.check_points(self.findings, self.case, document["beams"])
        return document["beams"][self.case.rng.integers(len(document["beams"]))]

    def requirements(self):
        """Limits on either side of what the rounded codes give, so that each result occurs."""
        case = self.case
        rounded = hwbeam.design(**self.request | self.calibration | {"quantizer": "round"}).table
        ratio = case.ratios[0]
        beam = checks.Beam(case, case.sky(ratio), self.unit.weights(rounded.codes[0], ratio, case.modes[0]))
        if case.kind == "shaped":
            level_db = round(float(np.clip(beam.stop_band_db + case.rng.normal(0.5, 2.5), -40, -1)), 1)
            rows = [f"{low},{high},{level_db}" for low, high in checks.STOP_BANDS_DEG]
            Path("mask.csv").write_text(
                "\n".join(["from_deg,to_deg,level_db", "-20,20,0", *rows]), encoding="utf-8"
            )
            case.mask_db = level_db
            return {"require_mask": "mask.csv"}
        sidelobe_db = np.clip(beam.sidelobes_db(0)[0] + case.rng.normal(0.5, 2.5), -40, -1)
        limits = {"require_sidelobe_db": round(-float(sidelobe_db), 1)}
        if case.nulls_deg:
            limits["require_null_db"] = round(
                -float(np.clip(beam.null_db + case.rng.normal(1, 4), -60, -3)), 1
            )
        if case.kind == "pencil":
            limits["require_pointing_deg"] = round(
                min(beam.pointing_deg + 0.5, 30) * case.rng.uniform(0.4, 2), 2
            )
            limits["require_hpbw_deg"] = round(min(beam.widest_deg, 120) * case.rng.uniform(0.92, 1.15), 1)
        return limits

    def check_measured(self, document):
        beam = self.one_beam(document)
        checks.check_design(self.findings, self.case, self.unit, document, beam)
        checks.check_verdict(self.findings, self.case, self.unit, beam)
        has_passed = all(
            one["measured"]["passed"] for one in document["beams"] + document.get("differences", [])
        )
        self.findings.require(document["passed"] == has_passed, "the verdict is not that of the beams")


def design(session):
    document = session.designed()
    checks.check_design(session.findings, session.case, session.unit, document, session.one_beam(document))


def generate(session):
    """The file has the design's codes, and their gains."""
    case = session.case
    session.document(
        hwbeam.generate(**session.request, **session.calibration, format="csv", name="t", folder="out")
    )
    lines = Path("out/t.csv").read_text(encoding="utf-8").splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    document = session.designed()
    checks.check_design(session.findings, case, session.unit, document, session.one_beam(document))
    for place, beam in enumerate(document["beams"]):
        number = beam.get("number", place)
        own = rows[number * case.count : (number + 1) * case.count]
        codes = np.array([[int(row[name]) for name in beam["quantized"]["codes"][0]] for row in own])
        gains = np.array([complex(float(row["re"]), float(row["im"])) for row in own])
        session.findings.require(np.array_equal(codes, checks.codes_of(beam)), "the file has other codes")
        checks.check_gains(
            session.findings, case, session.unit, codes, gains, checks.ratio_of(beam), beam["mode"]
        )


def study(session):
    """With no errors, each trial is the codes of one frequency, seen at another."""
    case = session.case
    mode = case.modes[-1]
    hertz = [ratio * DESIGN_HZ for ratio in case.ratios]
    beam = session.designed(frequency_hz=hertz[0], mode=mode)["beams"][0]
    point = {"mode": mode, "frequency_hz": hertz, "design_frequency_hz": hertz[0]}
    is_drawn = isinstance(case.quantizer, str)
    errors = {"gain_error_db": 0, "phase_error_deg": [4, 0], "trials": _DRAWS if is_drawn else 10}
    if "word_bits" in case.board["channel"]:
        point |= {"sample_bits": SAMPLE_BITS, "output_bits": 32}
    document = session.document(hwbeam.study(**session.request | session.calibration | point | errors))
    trial = document["cases"][-1]
    if is_drawn:  # each trial has codes of its own, so only their mean can be foretold
        for one in document["cases"]:
            loss = one["gain_loss_db"]
            allowed_db = 1.5 * (loss["mean_high"] - loss["mean_low"]) + 0.01
            session.findings.compare("the mean loss", loss["mean"], one["theory"]["gain_loss_db"], allowed_db)
        return
    codes = {"codes": checks.codes_of(beam)[None], "frequency_hz": hertz[-1], "mode": mode}
    there = session.document(
        hwbeam.design(**session.array, **session.calibration | case.temperature, **codes)
    )["beams"][0]
    weights = checks.weights_of(there["quantized"])
    checks.check_gains(
        session.findings, case, session.unit, checks.codes_of(beam), weights, case.ratios[-1], mode
    )
    checks.check_trial(session.findings, case, trial, weights)
    if "sample_bits" in point:
        check_sqnr(session, trial, case.law(checks.codes_of(beam), case.ratios[-1]))


def codebook(session):
    """Tapered beams along a line: the mean of the best one's gain, against its least, on the model."""
    case = session.case
    request = {"cover": (-15, 30), "beams": 4, "method": "kaiser", "sidelobe_db": 20}
    point = {
        "frequency_hz": case.ratios[0] * DESIGN_HZ,
        "mode": case.modes[0],
        "quantizer": case.quantizer or "round",
    }
    document = session.document(
        hwbeam.codebook(**session.array | session.calibration | case.temperature | request | point)
    )
    weights = np.array([checks.weights_of(beam["quantized"]) for beam in document["beams"]])
    for beam, gains in zip(document["beams"], weights, strict=True):
        checks.check_gains(
            session.findings, case, session.unit, checks.codes_of(beam), gains, case.ratios[0], case.modes[0]
        )
    angles_deg = np.degrees(np.arcsin(np.linspace(*np.sin(np.radians(request["cover"])), 2001)))
    best = (
        (np.abs(case.antenna.fields(toward(angles_deg), case.ratios[0]) @ weights.T) ** 2)
        .sum(axis=1)
        .max(axis=1)
    )
    coverage = document["coverage"]
    printed_db = coverage["mean_gain_db"] - coverage["min_gain_db"]
    session.findings.compare(
        "the coverage's spread", printed_db, 10 * np.log10(best.mean() / best.min()), 0.1
    )


def flash(session):
    session.check_measured(session.flashed(**session.request | session.lab, **session.requirements()))


def verify(session):
    """The request and the calibration are found again from the table alone."""
    hwbeam.flash(**session.request, port=session.unit, measure=False)
    session.check_measured(session.document(hwbeam.verify(**session.lab, **session.requirements())))
    session.findings.require(session.unit.mode == "rx", "verify left the unit transmitting")


def select(session):
    """Of a table with a second direction, the beam that was asked for is applied."""
    case = session.case
    request = dict(session.request)
    other = (round(case.steer_deg[0] * 0.9 + 0.25, 2), case.steer_deg[1])
    request["steer_deg"] = [case.angle(other), case.angle(case.steer_deg)]
    document = session.document(hwbeam.flash(**request, port=session.unit, measure=False))
    ratio = case.ratios[-1]
    mode = case.modes[-1]
    wanted = [
        beam
        for beam in document["beams"]
        if np.isclose(checks.ratio_of(beam), ratio) and beam["mode"] == mode
    ][-1]
    choice = {"steer_deg": case.angle(case.steer_deg), "frequency_hz": ratio * DESIGN_HZ, "mode": mode}
    designed = checks.check_design(session.findings, case, session.unit, document, wanted)
    if case.kind != "difference" and designed.level_db(case.steer_deg) < _COVERED_DB:
        return  # the hardware cannot make this beam, so another or none may serve
    session.document(hwbeam.select(port=session.unit, board=BOARD, **choice, **case.temperature))
    is_applied = np.array_equal(session.unit.applied, checks.codes_of(wanted)) and session.unit.mode == mode
    session.findings.require(is_applied, "select applied another beam")


def compare(session):
    """A chamber's file of the cut along x."""
    case = session.case
    ratio = case.ratios[-1]
    mode = case.modes[-1]
    # A search would choose other codes once it knew the requirements.
    point = {"mode": mode, "frequency_hz": ratio * DESIGN_HZ, "quantizer": "round"}
    weights = session.unit.radiated(checks.codes_of(session.designed(**point)["beams"][0]), ratio, mode)
    steps = round(case.reach_deg / case.positioner.get("step_deg", 0.5))
    angles_deg = np.linspace(-case.reach_deg, case.reach_deg, 2 * steps + 1)
    levels_db = [decibels(session.unit.reading(weights, (angle, 0), ratio)) for angle in angles_deg]
    rows = [f"{angle},{level_db}" for angle, level_db in zip(angles_deg, levels_db, strict=True)]
    Path("cut.csv").write_text("\n".join(["angle_deg,level_db", *rows]), encoding="utf-8")
    options = session.request | session.calibration | point | case.distance | session.requirements()
    floor_db = (
        case.detector["floor_db"] + decibels(DETECTOR_SCALE * case.sky(ratio).full_gain) - max(levels_db)
    )
    if floor_db > _HIGHEST_ESTIMATED_FLOOR_DB:
        options["floor_db"] = min(float(floor_db), -1.0)
    if case.has_pairs:
        options["beam"] = 0
    document = session.document(hwbeam.compare("cut.csv", **options))
    beam = document["beams"][0]
    checks.check_design(session.findings, case, session.unit, document, beam)
    checks.check_verdict(session.findings, case, session.unit, beam, weights)


def trim(session):
    """The codes are then the unit's own, and are predicted by what the trim learnt."""
    options = session.request | session.lab | session.requirements()
    document = session.flashed(**options, trim=_TRIM_READINGS)
    beam = session.one_beam(document)
    checks.check_request(session.findings, session.case, beam["request"])
    checks.check_verdict(session.findings, session.case, session.unit, beam)


def steer(session):
    """A steerable table is flashed and measured, and then steered to the case's direction."""
    case = session.case
    request = session.request | {"steerable": True, "quantizer": "round"}
    if case.antenna.has_depth:
        request["steer_deg"] = [(20.0, 0.0), (88.0, 0.0)]
    elif case.antenna.wiring is not None:  # within the subarrays' beam
        request["steer_deg"] = "-10:10" if case.antenna.is_line else "0:15"
    elif not case.antenna.is_line:
        request["steer_deg"] = "0:45"
    if "weights" in case.beam:
        case.kind = hwbeam.design(**request | session.calibration).beams[0].kind
    limit = {} if case.kind == "shaped" else {"require_sidelobe_db": 6}  # given weights may be of any kind
    with mock.patch.multiple(steering_survey, **_SMALL_SURVEY):
        if case.antenna.is_line:
            document = session.document(hwbeam.flash(**request | session.lab, **limit))
            has_passed = all(one["measured"]["passed"] for one in document["beams"])
            session.findings.require(
                has_passed or not document["passed"], "a beam fails, and the table passes"
            )
        else:  # six scans over two angles take seconds, so only `verify` measures
            table = hwbeam.flash(**request, port=session.unit, measure=False).table
            design = hwbeam.design(**request | session.calibration)
            session.findings.require(design.table.steering == table.steering, "flash stores other data")
            document = session.document(design)
            del document["beams"][0]["ideal"]  # the model finds no sidelobes of a beam exactly at its pole
    beam = document["beams"][case.rng.integers(len(document["beams"]))]
    steered = replace(case, steer_deg=tuple(np.append(beam["request"]["steer_deg"], 0)[:2]))
    checks.check_design(session.findings, steered, session.unit, document, beam)

    ratio = float(np.mean(case.ratios))
    choice = {"steer_deg": case.angle(case.steer_deg), "frequency_hz": ratio * DESIGN_HZ}
    choice |= case.temperature | {"mode": case.modes[-1]}
    selected = session.document(hwbeam.select(port=session.unit, board=BOARD, **choice))
    codes = checks.codes_of({"quantized": selected})
    is_applied = np.array_equal(session.unit.applied, codes) and session.unit.mode == case.modes[-1]
    session.findings.require(is_applied, "select applied other codes than it gives")
    document = session.document(hwbeam.verify(**session.lab, **choice, **limit))
    beam = document["beams"][0]
    session.findings.require(np.array_equal(checks.codes_of(beam), codes), "verify measured other codes")
    checks.check_design(session.findings, case, session.unit, document, beam)
    checks.check_verdict(session.findings, case, session.unit, beam)
    if case.kind == "pencil" and not case.dies and case.antenna.frames is None:
        weights = session.unit.weights(codes, ratio, case.modes[-1])
        fields = case.antenna.fields(case.aim, ratio)[0] * weights
        coherence_db = decibels(np.linalg.norm(fields.sum(axis=1)) / in_phase(fields))
        least_db = _IN_PHASE_DB + (_ONE_BIT_DB if "cell.toml" in case.files else 0)
        session.findings.require(coherence_db > least_db, f"the beam loses {coherence_db:.1f} dB")


def recording(session):
    """All channels record one source, and the calibration from that must know the unit's gains."""
    case = session.case
    unit = session.unit
    ratio = case.ratios[-1]
    mode = case.modes[-1]
    point = {"mode": mode, "frequency_hz": ratio * DESIGN_HZ} | case.temperature
    codes = checks.codes_of(session.designed(**point, quantizer="round")["beams"][0])
    arriving = unit.channel_errors(ratio, mode)
    source = {"splitter": True}
    if case.antenna.frames is None:  # no one source reaches all of a cylinder's elements
        fields = case.antenna.fields(toward(*case.source_deg), ratio)[0]
        arriving *= fields[np.linalg.norm(fields, axis=1).argmax()]
        source = {"source_deg": case.angle(case.source_deg)}
    signal, *noises = case.rng.normal(size=(case.count + 1, _RECORDED_SAMPLES, 2)) @ [1, 1j]
    samples = np.outer(arriving, signal) + 0.03 * np.abs(arriving).max() * np.array(noises)
    samples.T.astype(np.complex64).tofile("reference.cf32")
    options = session.array | point | source | {"dead_elements": unit.dead or None}
    session.document(
        hwbeam.import_recording("reference.cf32", unit.serial, **options, output="recorded.toml")
    )
    document = session.document(
        hwbeam.design(**session.array | point, codes=codes[None], calibration="recorded.toml")
    )
    printed = checks.weights_of(document["beams"][0]["quantized"])
    wanted = case.law(codes, ratio) * unit.channel_errors(ratio, mode)
    error = np.linalg.norm(printed - wanted * np.vdot(wanted, printed) / np.vdot(wanted, wanted))
    session.findings.compare(
        "the error of the recorded gains", error / np.linalg.norm(printed), 0, _RECORDING_ERROR
    )


def optimize(session):
    """Whatever the array and the room are, the detector must gain nearly all that its channels can give."""
    case = session.case
    unit = session.unit
    ratio = case.ratios[-1]
    mode = case.modes[-1]
    point = {"mode": mode, "frequency_hz": ratio * DESIGN_HZ}
    budget = _OPTIMIZED_PER_ELEMENT * case.count
    result = hwbeam.optimize(unit, **session.array, **point, bench=BENCH, readings=budget)
    document = session.document(result)
    session.findings.require(document["readings"] <= budget, "optimize took too many readings")
    session.findings.require(unit.mode == "rx", "optimize left the unit transmitting")
    is_applied = np.array_equal(unit.applied, result.codes)
    session.findings.require(is_applied or mode == "tx", "optimize applied other codes than it gives")
    # No change of one channel to the codes of any channel may gain much.
    tried = []
    for element, other in np.ndindex(case.count, case.count):
        codes = result.codes.copy()
        codes[element] = result.codes[other]
        tried.append(unit.level(unit.radiated(codes, ratio, mode), ratio))
    loss_db = decibels(max(tried) / unit.level(unit.radiated(result.codes, ratio, mode), ratio))
    session.findings.compare("the gain of one more change, in dB", loss_db, 0, _MOST_LEFT_DB)


MEASURING = [flash, verify, compare, trim, steer]
ALL = [design, generate, study, select, optimize, *MEASURING]
