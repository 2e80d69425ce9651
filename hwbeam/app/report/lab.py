"""What calibrate and diagnose show."""

from dataclasses import replace
from pathlib import PurePath

import numpy as np

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.figures import Canvas, draw_to_bytes
from hwbeam.app.report.grid import Block, Grid, VerdictLine, angle_text, number
from hwbeam.app.report.page import Facts, Page, Picture, Section
from hwbeam.app.report.provenance import bench_section, summary_page, unit_of, unmeasured_section
from hwbeam.app.report.requirements import HEADER, NOTHING, result_cell
from hwbeam.app.report.summary import bench_line, port_line
from hwbeam.app.report.unmeasured import SIMULATED
from hwbeam.app.report.verdict import simulation_caveat
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.text import counted, frequency_text
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.channel_errors import unwrapped_phases_rad

_FAULTS = {
    "dead": "Element {elements} is dead: none of its codes changes the reading.",
    "weak": "Element {elements} is more than 10 dB weaker than the others.",
    "stuck": "Element {elements} has bit {field_bit} of its {field} code stuck.",
    "swap": "Elements {elements} are swapped; check the board file's wiring, and the cables.",
    "mirror": "The pattern is mirrored; check the sign of step_deg, the element order and the positioner.",
    "misplaced": (
        "Element {elements}: the phase change between the two source angles is {phase_change_deg:.0f} deg, "
        "expected {expected_change_deg:.0f}. Check its position and wiring."
    ),
}
# The kinds of fault in each row of a record, and whether finding them takes two source angles.
_FAULT_GROUPS = {
    "Dead or weak channels": (("dead", "weak"), False),
    "Stuck bits": (("stuck",), False),
    "Wiring faults": (("swap", "mirror", "misplaced"), True),
}


def calibration_heading(document: Document) -> list[str]:
    resumed = ""
    if document["resumed_readings"]:
        resumed = f", {document['resumed_readings']} of them from an interrupted run"
    frequency = f" at {frequency_text(document['frequency_hz'])}" if document["frequency_hz"] else ""
    if document["temperature_c"] is not None:
        frequency += f", at {document['temperature_c']:g} C"
    if document["mode"] == "tx":
        frequency += ", on transmit"
    other_points = len(document["other_points"])
    if other_points == 1:
        frequency += ", and one more operating point"
    elif other_points > 1:
        frequency += f", and {other_points} more operating points"
    return [
        f"Board {document['board']}{frequency}",
        port_line(document),
        bench_line(document["bench"]),
        f"Method: {document['method']}, from {document['readings']} readings{resumed}",
        f"The source is assumed to be at {angle_text(document['source_deg'])} deg. "
        "If it was not, every beam is off by that much",
    ]


def calibration_grids(calibration: Calibration) -> list[Grid]:
    """The channels in each mode, at the middle frequency; and a line for each operating point."""
    modes = dict.fromkeys(point.mode for point in calibration.points)
    grids = [
        _channel_grid(calibration, OperatingPoint(calibration.frequency_hz or None, mode)) for mode in modes
    ]
    if not calibration.other_points:
        return grids
    rows = [
        [
            str(one.point),
            number(max(one.gain_uncertainty_db or [0]), ".2f"),
            number(max(one.phase_uncertainty_deg or [0]), ".1f"),
            number(one.misfit, ".2f"),
        ]
        for one in calibration.measured
    ]
    return [*grids, Grid("Operating points", ["", "worst +- (dB)", "worst +- (deg)", "residual"], rows)]


def _channel_grid(calibration: Calibration, point: OperatingPoint) -> Grid:
    errors = calibration.errors_at(point)
    unknown = [None] * len(calibration.gain_db)
    header = ["element", "gain (dB)", "+-", "phase (deg)", "+-"]
    columns = [
        (errors.gain_db, ".2f"),
        (errors.gain_uncertainty_db or unknown, ".2f"),
        (errors.phase_deg, ".1f"),
        (errors.phase_uncertainty_deg or unknown, ".1f"),
    ]
    if errors.gain_uncertainty_db is None and errors.phase_uncertainty_deg is None:
        header = [name for name in header if name != "+-"]
        columns = columns[::2]
    if delays_ps := calibration.delays_ps(point.mode):
        header = [*header, "delay (ps)"]
        columns = [*columns, (delays_ps, ".1f")]
    rows = [
        [
            str(element),
            *(
                "dead" if element in calibration.dead_elements else number(values[element], style)
                for values, style in columns
            ),
        ]
        for element in range(len(calibration.gain_db))
    ]
    title = "Each channel's error"
    if calibration.other_points:
        title += f", {errors.point}"
    return Grid(title, header, rows, 0)


def calibration_notes(document: Document) -> list[str]:
    lines = [
        f"+- is one standard deviation. The residual of the fit is {document['misfit']:.2f} "
        f"times the expected one; a drift of {document['drift_db']:.2f} dB was removed."
    ]
    if document["states"]:
        lines.append(
            f"The states are known to {document['state_uncertainty_db']:.2f} dB and "
            f"{document['state_uncertainty_deg']:.1f} deg rms."
        )
    if document["interpolate"]:
        error_deg = document["interpolation_error_deg"]
        lines.append(
            "Between its frequencies, the calibration is interpolated by each channel's delay. "
            + (
                "That takes a third frequency to check."
                if error_deg is None
                else f"A frequency that is left out is predicted within {error_deg:.1f} deg rms."
            )
        )
    return lines + _room_notes(document.get("room"))


def _room_notes(room: Document | None) -> list[str]:
    if not room:
        return []
    lines = []
    if room["source_distance_m"] is not None:
        how = "as given"
        if room["distance_is_estimated"]:
            how = f"+- {room['distance_uncertainty_m']:.2g} by the readings"
        distance_m = room["source_distance_m"]
        lines.append(f"The source is {distance_m:.3g} m away, {how}; the errors are those of the far field.")
    if room["directions"] == 1:
        return lines
    echoes = room["echoes"]
    found = "no echo"
    if echoes:
        found = f"{len(echoes)} echoes" if len(echoes) > 1 else "one echo"
        found += ", which the calibration leaves out: " + "; ".join(map(_echo_text, echoes))
    lines.append(f"Readings from {room['directions']} source angles show {found}.")
    if room["unexplained_db"] is not None:
        lines.append(f"Scatter of {room['unexplained_db']:.0f} dB is left, and the uncertainties include it.")
    if room["coupling_db"] is not None:
        lines.append(
            f"The elements show coupling of {room['coupling_db']:.0f} dB that the board's description lacks; "
            "the calibration corrects for it in the source's direction only."
        )
    return lines


def _echo_text(echo: Document) -> str:
    elevation = round(echo["elevation_deg"])
    raised = f" and {elevation} deg out of the plane of the turn" if elevation else ""
    return f"{echo['level_db']:.1f} dB at {echo['angle_deg']:+.0f} deg from the source{raised}"


def _recording_notes(recording: Document) -> list[str]:
    points = recording["points"]
    snrs_db = [one for point in points for one in point["snr_db"] if one is not None]
    band = f", {points[0]['band']}" if len(points) == 1 and points[0]["band"] else ""
    lines = [f"+- is one standard deviation. The SNR is {min(snrs_db):.0f} to {max(snrs_db):.0f} dB{band}."]
    if not recording["splitter"]:
        lines.append(
            "From one position, an echo or a wrong angle cannot be told from the channels' errors; "
            "compare a recording from a second angle."
        )
    return lines


def calibration_summary(calibration: Calibration, document: Document) -> list[Block]:
    places = [place for place in (document["file"], document.get("copy")) if place]
    saved = f"Saved as {', and as '.join(places)}" if places else "Not saved"
    joined = []
    if len(document.get("joined", {}).get("temperatures_c", ())) > 1:
        listed = ", ".join(f"{one:g}" for one in document["joined"]["temperatures_c"])
        joined.append(f"The unit's runs at {listed} C are joined in {document['joined']['file']}")
    if "port" not in document:  # it was imported
        use = f"; flash uses it on unit {calibration.serial}" if document["file"] else ""
        notes = calibration_notes(document) if document["misfit"] is not None else []
        if "recording" in document:
            notes = _recording_notes(document["recording"])
        if calibration.scope.has_delays:
            notes.append("Its delays make it hold at every frequency.")
        return [*calibration_grids(calibration), *notes, saved + use, *joined]
    return [
        *calibration_heading(document),
        "",
        *calibration_grids(calibration),
        *calibration_notes(document),
        saved,
        *joined,
        VerdictLine(calibration_verdict(document), True),
    ]


def calibration_verdict(document: Document) -> str:
    where = simulation_caveat(document)
    use = ", which flash now uses" if document["file"] else ""
    return f"PASS{where}: unit {document['serial']} has calibration {document['id']}{use}."


def calibration_page(board: Board, calibration: Calibration, document: Document) -> Page:
    name, _, _, method, source = calibration_heading(document)
    facts = [
        ("Calibration", f"{document['id']} ({PurePath(document['file'] or 'not saved').name})"),
        ("Of", name.removeprefix("Board ")),
        ("Method", method.removeprefix("Method: ")),
        ("Source", source),
    ]
    picture = Picture(
        "Each channel's measured error, with one standard deviation.",
        draw_to_bytes(lambda canvas: draw_calibration(canvas, board, calibration), "svg"),
    )
    unmeasured = [SIMULATED] if document["simulated"] else []
    unmeasured.append("The pattern of any beam, which `hwbeam flash` and `hwbeam verify` measure.")
    if not document["states"]:
        unmeasured.append("The error of each state: the parts' nominal steps are assumed.")
    unmeasured.append("Absolute gain and phase: each channel's error is relative to the others.")
    sections = [
        Section("Results", [*calibration_grids(calibration), *calibration_notes(document)]),
        Section("Plots", [picture]),
        bench_section(document),
        Section("Calibration", [Facts(facts)]),
        unmeasured_section(unmeasured),
    ]
    notes = ["It takes new readings, and makes them the unit's newest calibration."]
    return Page("Calibration record", unit_of(document), calibration_verdict(document), True, sections, notes)


def draw_calibration(canvas: Canvas, board: Board, calibration: Calibration) -> None:
    live = [
        element for element in range(len(calibration.gain_db)) if element not in calibration.dead_elements
    ]
    sweep = calibration.sweep(calibration.mode)
    panels = np.array(canvas.panels(2, 1 + len(calibration.states) + (len(sweep) > 1))).reshape(2, -1)
    for upper, lower in panels.T:
        upper.sharex(lower)
    modes = dict.fromkeys(point.mode for point in calibration.points)
    for mode in modes:
        errors = calibration.errors_at(OperatingPoint(calibration.frequency_hz or None, mode))
        quantities = (
            (errors.gain_db, errors.gain_uncertainty_db, "gain error (dB)"),
            (errors.phase_deg, errors.phase_uncertainty_deg, "phase error (degrees)"),
        )
        for axes, (values, spread, label) in zip(panels[:, 0], quantities, strict=True):
            style = {"fmt": "o", "markersize": 4, "capsize": 3, "label": str(errors.point)}
            axes.errorbar(live, np.array(values)[live], spread and np.array(spread)[live], **style)
            axes.set_ylabel(label)
    if len(modes) > 1:
        canvas.legend(panels[0, 0])
    if len(sweep) > 1:
        megahertz = [one.frequency_hz / 1e6 for one in sweep]
        phases_deg = np.degrees(unwrapped_phases_rad(sweep, calibration.dead_elements))[:, live]
        panels[0, -1].plot(megahertz, np.array([one.gain_db for one in sweep])[:, live], ".-", linewidth=0.7)
        panels[1, -1].plot(
            megahertz, phases_deg - phases_deg.mean(axis=1, keepdims=True), ".-", linewidth=0.7
        )
        panels[1, -1].set_xlabel("frequency (MHz), by element")
    panels[1, 0].set_xlabel("element")
    panels[1, 0].xaxis.get_major_locator().set_params(integer=True)
    for column, part in enumerate(
        [one for one in board.channel.parts if one.field_names[0] in calibration.states], 1
    ):
        table = calibration.states[part.field_names[0]]
        for axes, measured, nominal in zip(
            panels[:, column], (table.gain_db, table.phase_deg), part.states(), strict=True
        ):
            axes.plot((np.array(measured) - nominal)[live, : part.listed].T, linewidth=0.7)
        panels[1, column].set_xlabel(f"{part.field_names[0]} code, by element")
    simulated = ", SIMULATED board" if calibration.simulated else ""
    canvas.title(f"{calibration.board}, unit {calibration.serial}{simulated}")


def diagnosis_summary(document: Document) -> list[Block]:
    sources = " and ".join(map(angle_text, document["sources_deg"]))
    lines: list[Block] = [
        port_line(document),
        f"{document['readings']} readings, with the source at {sources} deg",
    ]
    for fault in document["faults"]:
        lines.append(
            _FAULTS[fault["kind"]].format(**fault | {"elements": " and ".join(map(str, fault["elements"]))})
        )
    if document["untested_bits"]:
        lines.append(
            f"{len(document['untested_bits'])} bits change too little for this detector to test; "
            "the JSON lists them."
        )
    if not document["wiring_checked"]:
        lines.append("Swaps and a mirrored sign were not looked for: that takes two source angles.")
    return [*lines, VerdictLine(diagnosis_verdict(document), document["passed"])]


def diagnosis_page(board: Board, document: Document) -> Page:
    picture = Picture(
        "The elements, with the faulty ones marked.",
        draw_to_bytes(lambda canvas: draw_faults(canvas, board, document), "svg"),
    )
    unmeasured = [SIMULATED] if document["simulated"] else []
    unmeasured.append("The pattern of any beam, and channel errors that are too small to be faults.")
    page = summary_page("diagnose", document, diagnosis_summary(document), [picture], unmeasured)
    rows = []
    for label, (kinds, needs_two_angles) in _FAULT_GROUPS.items():
        count = sum(fault["kind"] in kinds for fault in document["faults"])
        if needs_two_angles and not document["wiring_checked"]:
            rows.append([label, "0", "not measured", NOTHING, "not tested", "It takes two source angles"])
        else:
            rows.append([label, "0", str(count), NOTHING, result_cell("missed" if count else "met"), ""])
    requirements = Section("Requirements", [Grid("", HEADER, rows, 1, ends_in_text=2)])
    return replace(page, title="Diagnosis record", sections=[requirements, *page.sections])


def diagnosis_verdict(document: Document) -> str:
    where = simulation_caveat(document)
    count = len(document["faults"])
    if count:
        return f"FAIL{where}: {counted(count, 'fault')} found."
    return f"PASS{where}: no fault found."


def draw_faults(canvas: Canvas, board: Board, document: Document) -> None:
    """The layout, with each faulty element marked."""
    (axes,) = canvas.panels()
    x, y = board.array.positions_wl.T[:2]
    axes.plot(x, y, "o", color="0.75", label="element")
    for index, kind in enumerate(dict.fromkeys(fault["kind"] for fault in document["faults"])):
        elements = [one for fault in document["faults"] if fault["kind"] == kind for one in fault["elements"]]
        style = {"markersize": 12 + 4 * index, "fillstyle": "none", "color": f"C{(3 + index) % 10}"}
        axes.plot(x[elements], y[elements], "o", label=kind, **style)
    for element in {one for fault in document["faults"] for one in fault["elements"]}:
        axes.annotate(
            str(element), (x[element], y[element]), (0, 14), textcoords="offset points", ha="center"
        )
    axes.set(xlabel="x (wavelengths)", ylabel="y (wavelengths)")
    canvas.legend(axes)
    canvas.title(f"{board.name}. {diagnosis_verdict(document)}")
