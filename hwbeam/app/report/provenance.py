"""What every report says of where its results come from: the unit, the bench and the calibration."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

from hwbeam.app.report.grid import Block, VerdictLine, angle_text
from hwbeam.app.report.page import Bullets, Fact, Facts, Page, Part, Picture, Section, Unit
from hwbeam.app.report.summary import port_line
from hwbeam.base.text import frequency_text
from hwbeam.devices.link.recording import REPLAY_SCHEME

Document = dict[str, Any]


def unit_of(document: Document, facts: Sequence[Fact] = (), otherwise: str = "") -> Unit:
    """From any command's JSON. `otherwise` names what has neither a board nor a serial."""
    board = document.get("board")
    is_connected = "device" in document
    serial = document["device"]["serial"] if is_connected else document.get("serial")
    names = [board] if isinstance(board, str) else []
    own = [("Board", name) for name in names]
    if serial or is_connected:
        names.append(f"serial {serial}" if serial else "no serial")
        own.append(("Serial", serial or "not set"))
    is_simulated = bool(document.get("simulated"))
    if is_simulated:
        own.append(("Simulated", "YES: a SIMULATED board, not hardware"))
    elif is_connected:
        own.append(("Simulated", "No: the board reports itself as hardware"))
    is_replayed = is_connected and document["port"].lower().startswith(REPLAY_SCHEME)
    if is_replayed:
        own.append(("Replayed", "YES: no board was connected, and its answers come from a recording"))
    return Unit(", ".join(names) or otherwise, is_simulated, [*own, *facts], is_replayed)


def bench_section(document: Document, facts: Sequence[Fact] = (), notes: Sequence[str] = ()) -> Section:
    own = []
    if "device" in document:
        own.append(("Port", document["port"]))
        if version := document["device"]["protocol_version"]:
            own.append(("Controller", f"hwbeam's protocol, version {version}"))
    if bench := document.get("bench"):
        own.append(("Detector", bench["detector"] or "none"))
        own.append(("Detector identity", bench.get("detector_identity") or "not reported"))
        own.append(("Positioner", bench["positioner"] or "none"))
        own.append(("Positioner identity", bench.get("positioner_identity") or "not reported"))
    elif own:
        own.append(("Instruments", "none were used"))
    own += facts
    return Section("Bench and instruments", [Facts(own), *notes] if own else [])


def calibration_facts(
    calibration: Document | None, names_file: bool = True, coverage: str = ""
) -> list[Fact]:
    """`coverage` gives all its operating points, of which the JSON has only the main frequency."""
    if not calibration:
        return [("Calibration", "None: the parts' nominal values were used")]
    states = ", with every state" if calibration["states"] else ""
    simulated = " (simulated)" if calibration["simulated"] else ""
    facts = [
        ("Calibration", calibration["id"]),
        ("Of unit", f"{calibration['serial']}{simulated}"),
        ("Method", f"{calibration['method']}{states}, source at {angle_text(calibration['source_deg'])} deg"),
    ]
    if coverage:
        facts.append(("Holds for", coverage))
    elif calibration["frequency_hz"]:
        facts.append(("Frequency", frequency_text(calibration["frequency_hz"])))
    if calibration["temperature_c"] is not None:
        facts.append(("Taken at", f"{calibration['temperature_c']:g} C"))
    if calibration["file"] and names_file:  # a record travels, and a folder means nothing elsewhere
        facts.append(("File", PurePath(calibration["file"]).name))
    return facts


def unmeasured_section(lines: Sequence[str]) -> Section:
    return Section("What was not measured", [Bullets(lines)] if lines else [])


def summary_page(
    command: str,
    document: Document,
    blocks: Sequence[Block],
    pictures: Sequence[Picture] = (),
    unmeasured: Sequence[str] = (),
) -> Page:
    """For a result whose printed summary says it all."""
    verdict = next((block for block in blocks if isinstance(block, VerdictLine)), None)
    said_elsewhere = ["", port_line(document)] if "device" in document else [""]
    parts: list[Part] = [
        one for one in blocks if one not in said_elsewhere and not isinstance(one, VerdictLine)
    ]
    sections = [Section("Results", parts), Section("Plots", pictures), bench_section(document)]
    return Page(
        f"Record of hwbeam {command}",
        unit_of(document),
        verdict.text if verdict else "FOR THE RECORD: nothing is judged here.",
        verdict.passed if verdict else None,
        [*sections, unmeasured_section(unmeasured)],
    )
