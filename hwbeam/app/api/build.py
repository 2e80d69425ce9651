"""Writing a firmware or FPGA project, and compiling it."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Unpack

from hwbeam.app.api.generate import TableResult
from hwbeam.app.api.result import Document, public_call
from hwbeam.app.job.points import PointGrid
from hwbeam.app.job.resolve import resolve
from hwbeam.app.options.beams import (
    DesignKeywords,
    MethodOption,
)
from hwbeam.app.options.board import (
    BoardOption,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import BEAMS, BOARD_KEYWORDS, Keywords
from hwbeam.app.options.output import OUTPUT_FLAGS, ProgressOption
from hwbeam.app.options.types import PathLike
from hwbeam.app.report.build import usage_lines
from hwbeam.app.report.grid import Block
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.parallel import no_progress
from hwbeam.base.tomlfile import validate
from hwbeam.devices import upload as uploading
from hwbeam.hardware.board import Board
from hwbeam.hardware.fpga import FpgaSpec
from hwbeam.targets.firmware.build import Build
from hwbeam.targets.firmware.project import build_firmware
from hwbeam.targets.firmware.targets import TARGETS
from hwbeam.targets.fpga.project import CORE_TARGETS, FPGA_TARGETS, build_fpga
from hwbeam.targets.fpga.scaling import warn_of_lost_snr
from hwbeam.targets.table.intent import intents_for_pairs
from hwbeam.targets.table.quantize import broadside_table

TARGET_NAMES = (*TARGETS, *FPGA_TARGETS)
# These say how a beam is designed, and nothing about the board that a built-in table must match.
_PATTERN_OPTIONS = {"element", "element_patterns", "coupling"}
_fpga = partial(Option, section="FPGA")
_OTHER_TARGETS = ("esp32", "esp8266", "teensy", "mega", "nano", "due", "rp2040", "pico", "stm32", "samd")


class BuildResult(TableResult):
    """What `build` wrote and compiled. Its plot shows the beams of the built-in table.

    Attributes
    ----------
    files : list of Path
        The project's sources.
    program : Path or None
        What was compiled. None if the toolchain is missing, or if an FPGA's ports have no pins.
    usage : dict
        What it takes of the chip, such as `flash_bytes` and `ram_bytes`. For an FPGA it has `multipliers`
        and, as far as they apply, `max_clock_hz`, `sample_rate_hz` and `latency_clocks`.
    table : Table
        The built-in table.

    Examples
    --------
    >>> "hwb_bus.c" in [path.name for path in hwbeam.build("ula8", target="library", folder="lib").files]
    True
    """

    _command = "build"
    _build: Build
    _target: str
    _uploaded_to: str | None

    @property
    def files(self) -> list[Path]:
        return self._build.sources

    @property
    def program(self) -> Path | None:
        return self._build.program

    @property
    def usage(self) -> dict[str, Any]:
        return self._build.usage

    def summary(self) -> list[Block]:
        lines: list[Block] = [
            f"Wrote {len(self.files)} files to {self._build.folder} (table CRC-32 {self.table.crc32:#010x})",
            self._calibration_line(),
            *self._steering_lines(),
            *self._discriminator_blocks(),
            self._build.outcome or (f"Compiled {self.program}" if self.program else "Not compiled"),
            *usage_lines(self._target, self._build),
        ]
        if self._uploaded_to is not None:
            lines.append(f"Uploaded to {self._uploaded_to}, and the firmware answers")
        return lines

    def _describe(self) -> Document:
        facts: Document = {
            "target": self._target,
            "files": list(map(str, self.files)),
            "program": self.program and str(self.program),
        }
        if self._target in FPGA_TARGETS:
            facts |= {"chip": self._build.chip, "pins": self._build.pins}
        return facts | self.usage | {"uploaded": self._uploaded_to is not None} | super()._describe()


@public_call
def build(
    board: BoardOption = None,
    method: MethodOption = None,
    *,
    target: Annotated[
        str, Option("The controller, or the form of the project.", "NAME", completes="target", common=True)
    ],
    folder: Annotated[
        PathLike, Option("The project's folder.", "DIR", flags=OUTPUT_FLAGS, common=True)
    ] = "build",
    upload: Annotated[bool, Option("Load it onto an Uno with avrdude.", common=True)] = False,
    port: Annotated[PathLike | None, Option("The Uno's serial port.", "PORT", implied="HWBEAM_PORT")] = None,
    sanitize: Annotated[bool, Option("Build the host target with AddressSanitizer and UBSan.")] = False,
    dev_board: Annotated[
        PathLike | None,
        _fpga(
            "Gives the chip, clock and pins: icebreaker, ulx3s-12f, -25f, -45f or -85f, or a file.",
            "NAME",
        ),
    ] = None,
    simultaneous_beams: Annotated[
        int | None, _fpga("The beams that the core forms at once: 1 to 16.", "N")
    ] = None,
    multipliers: Annotated[
        int | None,
        _fpga("The most for each beam of a filter-and-sum core.", "N", implied="the fewest that keep up"),
    ] = None,
    prefix: Annotated[
        str | None,
        _fpga(
            "Of the rtl target's module and C names, so that a design can hold several cores.",
            "NAME",
            implied="hwb",
        ),
    ] = None,
    progress: ProgressOption = no_progress,
    **options: Unpack[DesignKeywords],
) -> BuildResult:
    """Write a firmware or FPGA project, and compile it if its toolchain is there, as `hwbeam build` does.

    The beams become the built-in table; with none, that is one uniform broadside beam. For a digital board,
    `mode="tx"` gives the transmit form of the FPGA core. The FPGA's keywords replace the board file's keys.

    Returns
    -------
    BuildResult

    Examples
    --------
    >>> result = hwbeam.build("ula8", "hann", steer_deg="-30:30:30", quantizer="round", target="library")
    >>> len(result.table)
    3
    """
    target = _checked_target(target)
    if sanitize and target != "host":
        raise InputError(f"{argument('sanitize', True)} is for {argument('target', 'host')}")
    if port is not None and not upload:
        warn(f"{argument('port')} has no effect without {argument('upload', True)}")
    upload_port = uploading.upload_port(target, os.fspath(port or "")) if upload else None
    keywords = Keywords(options, board=board, method=method)
    if dev_board is not None and Path(dev_board).suffix:  # or it would be sought beside the board file
        dev_board = Path(dev_board).resolve()
    settings = _fpga_settings(
        target,
        dev_board=dev_board and str(dev_board),
        simultaneous_beams=simultaneous_beams,
        multipliers=multipliers,
        prefix=prefix,
    )
    if target in CORE_TARGETS and keywords.given("mode"):
        # A core's weights are the same in both directions, so the mode only chooses its form.
        settings["transmit"] = _core_transmits(keywords["mode"])
        keywords = keywords.changed(mode=None)
    validate(FpgaSpec, settings)  # before any long work

    job = resolve(keywords)
    is_steerable = job.request.steerable or (job.table is not None and job.table.steering is not None)
    if is_steerable and target in FPGA_TARGETS:
        raise InputError(
            "an FPGA core holds a list of beams, and cannot compute them; for the processor beside it, "
            f"use `hwbeam generate` with {argument('steerable', True)}"
        )
    calibrated, path = job.board_to_render()
    calibrated.bus.require_drivable(calibrated.name)
    if settings:
        calibrated = _with_fpga_settings(calibrated, settings)
    # With no beams, several frequencies or modes get a broadside beam each.
    has_beams = (
        bool(keywords.given(*BEAMS, "design", "table", "codes", "steerable")) or not job.setup.grid.is_single
    )
    if has_beams:
        if "tx" in job.setup.grid.modes:
            calibrated.bus.require_transmit(calibrated.name)
        table = job.table_for(calibrated, progress, is_for_use=True)
    else:
        table = broadside_table(calibrated)
        _warn_of_options_for_beams(keywords)

    intents = intents_for_pairs(job.calibration.store, table, calibrated) if has_beams else ()
    if target in FPGA_TARGETS:
        made = build_fpga(calibrated, table, target, Path(folder), intents)
        warn_of_lost_snr(calibrated, table.codes)
    else:
        made = build_firmware(calibrated, table, target, Path(folder), sanitize, intents)
    if has_beams:
        job.remember_written(table)
    if upload_port is not None:
        uploading.upload(made, upload_port, calibrated, table)
    result = BuildResult(job.design if has_beams else None, calibrated, table, path, intents)
    result._build = made
    result._target = target
    result._uploaded_to = upload_port
    return result


def _checked_target(target: str) -> str:
    target = target.lower()
    if target in TARGET_NAMES:
        return target
    advice = suggest(target, TARGET_NAMES)
    if target.startswith(_OTHER_TARGETS):
        advice = (
            f"{argument('target', 'arduino')} writes a sketch for any board with an Arduino core, and "
            f"{argument('target', 'library')} writes plain C for your own project"
        )
    raise InputError(f"unknown target {target!r}; {advice}")


def _fpga_settings(target: str, **every: object) -> dict[str, Any]:
    settings = {name: value for name, value in every.items() if value is not None}
    if settings and target not in FPGA_TARGETS:
        raise InputError(
            f"{argument(next(iter(settings)))} is for the FPGA targets: {', '.join(FPGA_TARGETS)}"
        )
    return settings


def _core_transmits(mode: str) -> bool:
    modes = PointGrid.of(None, mode).modes
    if len(modes) > 1:
        raise InputError(
            f"an FPGA design works in one direction; build one with {argument('mode', 'rx')}, "
            f"and one with {argument('mode', 'tx')} and another {argument('prefix')}"
        )
    return modes == ("tx",)


def _with_fpga_settings(board: Board, settings: dict[str, Any]) -> Board:
    fpga = board.firmware.fpga.model_copy(update=settings)
    return replace(board, firmware=board.firmware.model_copy(update={"fpga": fpga}))


def _warn_of_options_for_beams(keywords: Keywords) -> None:
    used = {*BOARD_KEYWORDS, "calibration", "store"} - _PATTERN_OPTIONS
    if keywords.given("calibration"):
        used.add("force")
    if keywords["workers"] is None:  # the command line's default
        used.add("workers")
    for name in sorted(keywords.values.keys() - used):
        warn(f"{argument(name)} has no effect, as no beams are given")
