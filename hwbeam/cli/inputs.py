"""From options to the library's objects."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hwbeam.array.directions import parse_frequency, parse_number
from hwbeam.array.positionfile import read_positions
from hwbeam.base.columns import Quantity
from hwbeam.base.errors import InputError
from hwbeam.base.parallel import Progress, Workers
from hwbeam.base.tomlfile import validate
from hwbeam.cli.options import Options
from hwbeam.hardware.board import Board
from hwbeam.lab.choice import Choice
from hwbeam.link.device import Device
from hwbeam.synthesis.axes import CROSS_PREFIX
from hwbeam.synthesis.registry import Method, get_method
from hwbeam.table.image import Table, load_table
from hwbeam.table.quantize import DESIGN_FORMAT_VERSION
from hwbeam.table.render import Output
from hwbeam.workflow.flashing import Demands, require_recognised
from hwbeam.workflow.outcome import Outcome
from hwbeam.workflow.project import DesignFile, Project, load_design_file

_BEAM_OPTIONS = (
    "method",
    "param",
    "sidelobe",
    "steer",
    "null",
    "null_order",
    "null_depth",
    "mask",
    "weights",
    "correct",
)
_SETUP_OPTIONS = ("board", "elements", "positions", "gaps", "element_patterns", "coupling")


def given(options: Options, *names: str) -> list[str]:
    return [name for name in names if options.get(name) is not None and options[name] != ()]


def has_beams(options: Options) -> bool:
    return bool(given(options, *_BEAM_OPTIONS, "design", "table"))


def project_from(options: Options) -> Project:
    """Options override a design file's board, hardware and quantizer, but do not mix with its beams."""
    document: dict[str, Any] = {"format_version": DESIGN_FORMAT_VERSION}
    if options.get("design") is not None:
        _refuse(options, _BEAM_OPTIONS, "--design holds the beams")
        document = load_design_file(options["design"]).model_dump(exclude_unset=True)
    else:
        document["beams"] = _beams(options)
    array = _array(options)
    if given(options, *_SETUP_OPTIONS[:4]):
        document = {key: value for key, value in document.items() if key not in ("board", "array")}
    if options.get("board") is not None or given(options, "word_bits"):
        document.pop("hardware", None)
    hardware = {
        "phase_bits": "phase_bits",
        "atten_bits": "atten_bits",
        "atten_step": "atten_step_db",
        "word_bits": "word_bits",
    }
    quantizer = {"quantizer": "name", "seed": "seed", "effort": "effort", "max_loss": "max_loss_db"}
    sections = {
        "array": array,
        "hardware": _renamed(options, hardware)
        | ({"phase_only": True} if options.get("phase_only") else {})
        | ({"dead_elements": list(options["dead"])} if options.get("dead") else {}),
        "quantizer": _renamed(options, quantizer),
    }
    document |= {name: document.get(name, {}) | values for name, values in sections.items()}
    document |= _renamed(options, {"board": "board"})
    if (frequency_hz := frequency_from(options)) is not None:
        document["frequency_hz"] = frequency_hz
    # With a port, the calibration waits until the unit is known.
    return Project(validate(DesignFile, document), Choice() if "trace" in options else choice_from(options))


def choice_from(options: Options) -> Choice:
    return Choice(
        options.get("calibration"), options.get("no_calibration", False), options.get("force", False)
    )


def saved_table(options: Options) -> tuple[Board, Table]:
    """For --table: the codes, and their board at their frequency."""
    _refuse(
        options,
        (*_BEAM_OPTIONS, "design", "quantizer", "effort", "max_loss", "frequency"),
        "--table holds finished codes",
    )
    table = load_table(options["table"])
    board = optional_board(options | {"calibration": None}) or require_recognised(table.fingerprint)
    table.check_board(board)
    return board.at_frequency(table.frequency_hz or None), table


def board_and_table(options: Options, progress: Progress) -> tuple[Board, Table]:
    if options["table"] is not None:
        board, table = saved_table(options)
        return choice_from(options).for_table(board, table, None, required=False)[0], table
    project = project_from(options)
    return project.require_board(), project.table(workers_from(options), progress)


def outcome_from(options: Options, progress: Progress) -> Outcome:
    """A saved table, or a design with its table where there is hardware."""
    if options.get("table") is not None:
        board, table = saved_table(options)
        board, path = choice_from(options).for_table(board, table, None, required=True)
        return Outcome(board.array, None, board, table, None, path)
    return project_from(options).outcome(workers_from(options), progress)


def output_from(options: Options) -> Output | None:
    if options["output"] is None:
        for name in given(options, "format", "template"):
            raise InputError(f"--{name} needs a folder to write to; add -o DIR")
        return None
    formats = tuple(
        dict.fromkeys(name.strip() for text in options["format"] for name in text.lower().split(","))
    )
    return Output(options["output"], formats, options["name"], options["template"])


def frequency_from(options: Options) -> float | None:
    return None if options.get("frequency") is None else parse_frequency(options["frequency"])


def quantity_from(options: Options, quantity: Quantity) -> Quantity:
    return replace(
        quantity, column=options[f"{quantity.option}_column"], unit=options[f"{quantity.option}_unit"]
    )


def optional_board(options: Options) -> Board | None:
    return project_from(options).require_board() if given(options, *_SETUP_OPTIONS) else None


def connected_board(options: Options, device: Device) -> Board:
    """The board that the options named, or else the shipped one that the device is."""
    if device.board is None:
        board = require_recognised(device.identity.fingerprint).at_frequency(frequency_from(options))
        device.board = replace(board, dead_elements=tuple(sorted({*board.dead_elements, *options["dead"]})))
    return device.board


def workers_from(options: Options) -> Workers:
    if options["workers"] is not None and options["scheduler"] is not None:
        raise InputError("--workers counts local processes; a --scheduler has its own")
    return Workers(options["workers"], options["scheduler"])


def demands_from(options: Options) -> Demands:
    if options["no_measure"] and options["beam"]:
        raise InputError("--beam asks for a measurement, and --no-measure for none")
    beams = () if options["no_measure"] else options["beam"] or None
    return Demands(
        options["require_hardware"],
        options["require_measured"],
        beams,
        options["bench"],
        choice_from(options),
    )


def _refuse(options: Options, names: tuple[str, ...], reason: str) -> None:
    for name in given(options, *names):
        raise InputError(f"{reason}; drop --{name.replace('_', '-')}")


def _renamed(options: Options, names: dict[str, str]) -> dict[str, Any]:
    return {names[name]: options[name] for name in given(options, *names)}


def _array(options: Options) -> dict[str, Any]:
    names = ["layout", "element_patterns", "coupling", "coupling_model"]
    names += ["cut", "component"] * bool(given(options, "element_patterns") or "measured" not in options)
    array = {name: options[name] for name in given(options, *names)}
    if options.get("add_position_phase"):
        array["add_position_phase"] = True
    if options.get("elements") is not None:
        counts = _whole_numbers(options["elements"], "[xX\N{MULTIPLICATION SIGN}]", "--elements is N or NxM")
        array["elements"] = counts[0] if len(counts) == 1 else counts
    if options.get("gaps") is not None:
        array["gaps"] = _whole_numbers(options["gaps"], ",", "--gaps is a list such as 1,3,2")
    if options.get("spacing") is not None:
        spacings = [
            parse_number(part, "--spacing (D or DXxDY)") for part in options["spacing"].lower().split("x")
        ]
        array["spacing_wl"] = spacings[0] if len(spacings) == 1 else spacings
    if options.get("positions") is not None:
        unit, positions = read_positions(options["positions"])
        array[f"positions_{unit}"] = positions
    return array


def _whole_numbers(text: str, separator: str, form: str) -> list[int]:
    parts = re.split(separator, text)
    if not all(re.fullmatch(r"\s*-?[0-9]{1,15}\s*", part) for part in parts):
        raise InputError(f"{form}, not {text!r}")
    return [int(part) for part in parts]


def key_values(items: Sequence[str]) -> dict[str, str]:
    pairs = [item.partition("=") for item in items]
    for key, equals, value in pairs:
        if not (key and equals and value):
            raise InputError(f"write a parameter as KEY=VALUE, not {key + equals + value!r}")
    return {key.strip().lower().replace("-", "_"): value for key, _, value in pairs}


def _beams(options: Options) -> list[dict[str, Any]]:
    """One request for each --method. An option goes to the methods that take it, or to all if none does."""
    default = "weights" if options.get("weights") else "least-squares" if options.get("mask") else "uniform"
    shared = key_values(list(options.get("param") or ()))
    requests: list[tuple[str, Method, dict[str, str]]] = []
    for text in options.get("method") or [default]:
        name, *own = re.split(r":(?=[A-Za-z][\w-]*=)", text)
        method = get_method(name)
        requests.append((text if own else method.name, method, key_values(own)))

    def takers(takes: Any) -> list[int]:
        return [index for index, request in enumerate(requests) if takes(*request[1:])] or list(
            range(len(requests))
        )

    common = _renamed(
        options, {"null_order": "null_order", "null_depth": "null_depth_db", "correct": "correct"}
    )
    common |= {
        key: list(options[name])
        for name, key in (("steer", "steer_deg"), ("null", "nulls_deg"))
        if options.get(name)
    }
    beams: list[dict[str, Any]] = [
        {"method": method.name, "params": dict(own), **common} | ({"name": label} if own else {})
        for label, method, own in requests
    ]
    for name, key in (("sidelobe", "sidelobe_db"), ("mask", "mask"), ("weights", "weights")):
        for index in (
            takers(lambda method, own, name=name: name in method.inputs) if given(options, name) else ()
        ):
            beams[index][key] = options[name]
    for key, value in shared.items():
        for index in takers(
            lambda method, own, key=key: (
                key.startswith(CROSS_PREFIX) or key in method.all_params(shared | own)
            )
        ):
            beams[index]["params"].setdefault(key, value)
    return beams
