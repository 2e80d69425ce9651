"""What design, flash and verify print."""

from collections.abc import Iterable

from hwbeam.app.job.evaluation import Document, Evaluation
from hwbeam.app.report import beam_tables, verdict
from hwbeam.app.report.grid import Block, Grid, VerdictLine
from hwbeam.app.report.sketch import beam_sketch
from hwbeam.app.report.steering import requirement_lines, steering_grids, steering_lines
from hwbeam.base.text import counted, frequency_text
from hwbeam.lab.verification.verdict import LIVE_LOCATION
from hwbeam.targets.table.image import Table

_MAX_LISTED_ELEMENTS = 32
_NO_FLOOR_DB = -99.0  # a file that shows no floor is given one of -100 dB


def array_line(evaluation: Evaluation) -> str:
    board = evaluation.board
    return f"{f'Board {board.name}' if board else 'Array'}: {', '.join(array_facts(evaluation))}"


def array_facts(evaluation: Evaluation) -> list[str]:
    array = evaluation.array
    board = evaluation.board
    lattice = array.radiators.lattice
    size = f"{lattice.columns} x {lattice.rows}" if lattice and array.planar else str(len(array.radiators))
    facts = [
        f"{size} elements"
        if array.subarrays is None
        else f"{size} radiators in {counted(len(array), 'subarray')}"
    ]
    if board is not None:
        if band := array.band:
            facts.append(f"{frequency_text(band.low_hz)} to {frequency_text(band.high_hz)}, {band.taps} taps")
        if hertz := sorted({beam.point.frequency_hz for beam in evaluation.beams if beam.point.frequency_hz}):
            span = " to ".join(dict.fromkeys(map(frequency_text, (hertz[0], hertz[-1]))))
            facts.append(f"shown at {span}" if band else span)
        modes = {beam.point.mode for beam in evaluation.beams}
        if (stored := evaluation.stored_table) is not None and stored.steering is not None:
            modes = set(stored.steering.modes)
        if modes != {"rx"}:
            facts.append("receive and TRANSMIT" if "rx" in modes else "TRANSMIT")
        facts.append(" + ".join(part.name for part in ([board.chip] if board.chip else board.parts)))
        if board.exact:
            facts.append(f"exact {board.exact}")
        if board.dead_elements:
            facts.append(f"dead: {' '.join(map(str, board.dead_elements))}")
        if board.calibration is None:
            facts.append("no calibration")
    return facts


def angles_line(evaluation: Evaluation) -> str:
    if evaluation.array.planar:
        return "Angles: theta from broadside, phi from x toward y"
    return "Angles: from broadside, positive toward the last element"


def heading_lines(evaluation: Evaluation, document: Document) -> list[str]:
    lines = [array_line(evaluation)]
    if "port" in document:
        lines.append(port_line(document))
    if document.get("calibration"):
        lines.append(calibration_line(document["calibration"]))
    if document.get("bench"):
        lines.append(bench_line(document["bench"]))
    if evaluation.table is not None:
        chosen = f", quantizer {evaluation.table.origin.quantizer}" if evaluation.table.origin else ""
        lines.append(table_line(document) + chosen)
    return [*lines, *steering_lines(document), angles_line(evaluation)]


def codes_grid(table: Table, beams: Iterable[int]) -> Grid:
    rows = [
        [str(beam), " ".join("/".join(map(str, code)) for code in table.codes[beam].tolist())]
        for beam in beams
    ]
    return Grid("", ["beam", f"{'/'.join(table.field_names)} of each element, from 0"], rows, 2)


def port_line(document: Document) -> str:
    kind = "a SIMULATED board, not hardware" if document["simulated"] else "hardware"
    return f"Port {document['port']}: {kind}; serial {document['device']['serial'] or 'not set'}"


def calibration_line(calibration: Document) -> str:
    states = ", with every state" if calibration["states"] else ""
    place = f" ({calibration['file']})" if calibration["file"] else ""
    celsius = calibration["temperature_c"]
    temperature = "" if celsius is None else f" at {celsius:g} C"
    return (
        f"Calibration {calibration['id']} of unit {calibration['serial']}{temperature}, by "
        f"{calibration['method']}{states}{place}"
    )


def bench_line(bench: Document) -> str:
    return f"Detector: {bench['detector']}. Positioner: {bench['positioner'] or 'none'}"


def table_line(document: Document) -> str:
    table = document["table"]
    built_in = " (built in)" if document.get("device", {}).get("table_source") == "built-in" else ""
    beams = counted(table["beams"], "beam")
    kept = f", kept in {document['table_location']}" if "table_location" in document else ""
    if document.get("table_location") == LIVE_LOCATION:  # `table_source` is then of the board's own table
        built_in = ""
        kept = ", applied as live codes and not stored"
    unchanged = ", unchanged and not written again" if document.get("written") is False else ""
    return f"Table{built_in}: {beams}, {table['bytes']} bytes, CRC-32 {table['crc32']}{unchanged}{kept}"


def beam_line(document: Document) -> str:
    state = document["device"]

    def describe(beam: int | None, stepping: str | int) -> str:
        if beam is None:
            return "live codes"
        if isinstance(stepping, int):
            return f"beam {beam}, stepping every {stepping} ms"
        if stepping == "trigger" and state["has_trigger"]:
            return f"beam {beam}, stepping on each trigger"
        return f"beam {beam}"

    now = describe(state["active_beam"], state["stepping"])
    later = describe(state["boot_beam"], state["boot_stepping"])
    if state["mode"] == "tx":
        now += ", transmitting"
    if not state["parts_ready"]:
        now += " (the chips are not ready)"
    if state["fault"]:
        now += f" (fault: {state['fault']})"
    if not state["protocol_version"]:  # the host drives it, so nothing is applied after a reset
        return f"In use: {now}"
    return f"In use: {now}; after a reset: {'the built-in table' if state['volatile'] else later}"


def register_lines(registers: Document | None) -> list[str]:
    if registers is None or not registers["wrong"]:
        return [f"Chips: {registers['checked']} registers read back as written."] if registers else []
    if registers["is_silent"]:
        return ["Chips: none answers. Check their power and data output, or set bus.read_back = false."]
    first = registers["wrong"][0]
    return [
        f"Chips: {len(registers['wrong'])} of {registers['checked']} registers are wrong. "
        f"On beam {first['beam']}, chip {first['chip']} has {first['found']:#04x} "
        f"in register {first['address']:#05x}, not {first['expected']:#04x}."
    ]


def prediction_lines(document: Document) -> list[str]:
    beams = document["beams"]
    # Trimmed codes are for one unit, so what they would do on other boards says nothing.
    expected = beams[0].get("expected") if len(beams) == 1 and not document.get("trim") else None
    lines = [beam_tables.expectation_line(expected)] if expected else []
    lines += [datapath_line(document["datapath"], "passed" in document)] if "datapath" in document else []
    return lines


def closing_lines(document: Document, first: int = 0) -> list[str]:
    lines = prediction_lines(document)
    lines += comparison_lines(document["comparison"]) if "comparison" in document else []
    lines += register_lines(document.get("registers")) + verdict.closing_lines(document, first)
    return lines + requirement_lines(document)


def datapath_line(path: Document, has_verdict: bool = False) -> str:
    """Above a verdict, capitals are kept for what fails it."""
    overflows = "overflows" if has_verdict else "OVERFLOWS"
    headroom_db = path["headroom_db"]
    fate = (
        f"no input can overflow it ({headroom_db:.1f} dB to spare)"
        if headroom_db >= 0
        else f"the worst input {overflows} it by {-headroom_db:.1f} dB"
    )
    return (
        f"Data path: {path['sample_bits']}-bit samples, a {path['accumulator_bits']}-bit "
        f"sum shifted by {path['shift']}, {path['output_bits']} bits out; {fate}."
    )


def comparison_lines(comparison: Document) -> list[str]:
    from hwbeam.lab.verification.comparison import ERROR_RANGE_DB  # only `compare` needs that module

    offset = comparison["offset_deg"]
    floor = (
        f"{'Estimated noise' if comparison['floor_estimated'] else 'Noise'} floor: "
        f"{comparison['floor_db']:.0f} dB."
    )
    return [
        f"{comparison['file']}: {comparison['points']} readings, at most "
        f"{comparison['widest_gap_deg']:.3g} deg apart. "
        + ("No noise floor shows." if comparison["floor_db"] <= _NO_FLOOR_DB else floor)
        + (f" Angle offset: {offset:+.2f} deg." if offset is not None else ""),
        f"Error in the top {ERROR_RANGE_DB:g} dB, clear of the floor: at most "
        f"{comparison['max_error_db']:.3f} dB, "
        f"rms {comparison['rms_error_db']:.3f} dB.",
    ]


def discriminator_blocks(document: Document) -> list[Block]:
    """None unless the document has monopulse pairs."""
    if "discriminator" not in document:
        return []
    from hwbeam.app.report.discriminator import EXPLANATION, discriminator_grid  # seldom needed

    return [discriminator_grid(document["discriminator"]), EXPLANATION]


def outline_summary(evaluation: Evaluation, outline: Document) -> list[Block]:
    """For a table that was only written and read back."""
    figures = "`hwbeam design`, --report and --json give the predicted figures of each beam."
    if evaluation.table is not None and evaluation.table.is_optimized:
        figures = "`hwbeam optimize` found these codes from readings, and no pattern is predicted for them."
    return [
        *heading_lines(evaluation, outline),
        "",
        *steering_grids(outline),
        figures,
        *closing_lines(outline),
        VerdictLine(verdict.verdict_line(outline), outline["passed"]),
    ]


def evaluation_summary(evaluation: Evaluation, document: Document) -> list[Block]:
    beams = document["beams"]
    blocks: list[Block] = [*heading_lines(evaluation, document), "", *steering_grids(document)]
    first = evaluation.shown or 0
    blocks += beam_tables.grids(beams, first)
    if "passed" not in document and len(beams) == 1 and len(evaluation.array) <= _MAX_LISTED_ELEMENTS:
        blocks.append(beam_tables.weights_grid(beams[0]))
    blocks += beam_tables.listings(evaluation.array, document)
    blocks += discriminator_blocks(document)

    # Of many beams, the one worth a look: the first that failed, or else the first that was measured.
    measured = [index for index, beam in enumerate(beams) if "measured" in beam]
    if len(beams) == 1 or measured:
        index = min(measured, key=lambda index: beams[index]["measured"]["passed"], default=0)
        blocks += [*beam_sketch(evaluation.beams[index]), ""]

    blocks += closing_lines(document, first)
    if "passed" in document:
        blocks.append(VerdictLine(verdict.verdict_line(document), document["passed"]))
    return blocks
