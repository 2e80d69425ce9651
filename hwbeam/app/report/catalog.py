"""How boards, parts, methods and ports are listed and described."""

from collections.abc import Mapping, Sequence

from hwbeam.app.job.evaluation import Document
from hwbeam.app.report.grid import Block, Grid, Heading
from hwbeam.base.text import frequency_text
from hwbeam.hardware.board import Board
from hwbeam.hardware.partfile import AnyPart, part_summary

_LONGEST_LISTED_ORDER = 16


def board_list(boards: Sequence[Board]) -> list[Block]:
    rows = [[board.name, board.description, frequency_text(board.frequency_hz or 0)] for board in boards]
    return [Grid("", ["board", "description", "frequency"], rows, 3)]


def board_details(board: Board, path: object) -> list[Block]:
    tolerances = board.tolerances
    lines: list[Block] = [
        Heading(": ".join(filter(None, (board.name, board.description)))),
        f"File: {path}",
        f"{len(board.array)} elements at {frequency_text(board.frequency_hz or 0)}",
        f"Fingerprint: {board.fingerprint:#010x}",
    ]
    if (band := board.array.band) is not None:
        lines.append(
            f"Band: {frequency_text(band.low_hz)} to {frequency_text(band.high_hz)}, with {band.taps} taps "
            f"at {frequency_text(band.sample_rate_hz)}"
        )
    for group in board.bus.groups:
        last = group.first_line + group.lines - 1
        span = f"lines {group.first_line} to {last}" if group.lines > 1 else f"line {last}"
        packing = f", {group.elements_per_word} elements per word" if group.elements_per_word > 1 else ""
        lines.append(
            f"Bus, {span}: {group.kind}, {group.word_bits} bits per element{packing}; "
            f"wiring {_listed(group.wiring)}"
        )
    for place in board.bus.chips:
        lines.append(
            f"Bus, line {place.select}: chip address {place.address}; elements {_listed(place.elements)}"
        )
    if board.bus.control_lines:
        lines.append(f"Control lines: {', '.join(board.bus.control_lines)}")
    if board.bus_spec.spi_mode:
        lines.append(f"SPI mode: {board.bus_spec.spi_mode}")
    lines += _transmit_lines(board)
    lines.append(
        f"Tolerances (rms): {tolerances.gain_db:g} dB and {tolerances.phase_deg:g} deg per channel, "
        f"{tolerances.state_gain_db:g} dB and {tolerances.state_phase_deg:g} deg per state"
    )
    for part in board.components:
        lines += [
            f"{part.name}: {part_summary(part)}",
            *(f"  Unconfirmed: {doubt}" for doubt in part.unconfirmed),
        ]
    return lines


def _transmit_lines(board: Board) -> list[str]:
    chip = board.chip
    spec = board.bus_spec
    amplifiers = board.bus.amplifiers
    if chip is None:
        return []
    lines = (
        [f"Beam RAM: {chip.beam_ram.positions} beams per direction"]
        if chip.beam_ram and spec.beam_ram
        else []
    )
    if board.has_delays and not board.bus.has_transmit_path:
        return [*lines, "One signal path, with no T/R switch"]
    if not board.bus.can_transmit:
        return [*lines, "Receive only: transmit needs [bus.amplifiers]"]
    switching = {"spi": "by SPI", "pin": "by the TR pin", "external": "by an external signal on the TR pin"}
    lines.append(f"Receive and transmit, switched {switching[spec.tr_control]}")
    if amplifiers is None or chip.bias is None:
        return [*lines, "Amplifiers: none"]
    step_v = chip.bias.volts_per_code

    def gate(volts: float | None) -> str:
        code = amplifiers.gate_code(volts, step_v)
        return f"{code * step_v:.2f} V ({code:#04x})"

    operating = dict.fromkeys(gate(amplifiers.operating_voltage(one)) for one in range(len(board.array)))
    upper_v = amplifiers.gate_upper_limit_v
    upper = "" if upper_v is None else f", upper limit {upper_v:g} V"
    return [
        *lines,
        f"Amplifier gates: pinch-off {gate(amplifiers.pinch_off_v)}, operating {', '.join(operating)}, "
        f"limit {amplifiers.gate_limit_v:g} V{upper}; drain enable: {amplifiers.drain_enable or 'none'}",
        f"Power-good input from the gates' supply: {amplifiers.power_good or 'none'}",
    ]


def part_list(parts: Mapping[str, AnyPart]) -> list[Block]:
    return [Grid("", ["part", "description"], [[name, part.description] for name, part in parts.items()], 2)]


def part_details(part: AnyPart, path: object) -> list[Block]:
    return [
        Heading(f"{part.name}: {part.description or part.kind}"),
        f"File: {path}",
        part_summary(part),
        *([f"Band: {part.band_text}"] if part.band_text else []),
        *(f"Source: {line}" for line in part.sources),
        *(f"Unconfirmed: {line}" for line in part.unconfirmed),
    ]


def method_list(methods: Sequence[Document]) -> list[Block]:
    return [
        Grid("", ["method", "what it gives"], [[method["name"], method["summary"]] for method in methods], 2),
        "`hwbeam methods NAME` gives parameters, an example and the source.",
    ]


def method_details(method: Document) -> list[Block]:
    spacing = "uniform spacing" if method["needs_uniform_spacing"] else "any positions"
    rows = [
        [
            name,
            "" if param["default"] is None else str(param["default"]).lower(),
            param["help"] + (f" [{'|'.join(param['choices'])}]" if param["choices"] else ""),
        ]
        for name, param in method["params"].items()
    ]
    return [
        Heading(f"{method['name']}: {method['summary']}"),
        f"Takes {', '.join(method['options'])}; {spacing}, up to {method['max_elements']} elements.",
        "",
        Grid("", ["parameter", "default", "meaning"], rows, 3) if rows else "It has no parameters.",
        f"Example: {method['example']}",
        f"Source: {method['source']}",
    ]


def port_list(document: Document) -> list[Block]:
    return [
        Grid("", ["port", "description", "hardware"], [list(port.values()) for port in document["ports"]], 3),
        f"Default: {document['default']} (the environment variable HWBEAM_PORT sets another)",
    ]


def _listed(elements: Sequence[int]) -> str:
    is_in_order = list(elements) == list(range(len(elements))) and len(elements) > _LONGEST_LISTED_ORDER
    return "in order" if is_in_order else " ".join(map(str, elements))
