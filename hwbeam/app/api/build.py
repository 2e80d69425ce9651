"""Writing a firmware or FPGA project, and compiling it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hwbeam.app.api.generate import TableResult
from hwbeam.app.api.result import Document, job
from hwbeam.app.job.job import Project
from hwbeam.app.job.keywords import BoardLike, BoardOptions, DesignOptions, PathLike
from hwbeam.app.report.build import usage_lines
from hwbeam.app.report.grid import Block
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.base.tomlfile import validate
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.devices import upload as uploading
from hwbeam.hardware.board import Board
from hwbeam.hardware.fpga import FpgaSpec
from hwbeam.targets.firmware.build import Build
from hwbeam.targets.firmware.project import build_firmware
from hwbeam.targets.firmware.targets import TARGETS
from hwbeam.targets.fpga.project import CORE_TARGETS, FPGA_TARGETS, build_fpga
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.quantize import broadside_table

TARGET_NAMES = (*TARGETS, *FPGA_TARGETS)
# These say how a beam is designed, and nothing about the board that a built-in table must match.
_PATTERN_OPTIONS = {"element", "element_patterns", "coupling"}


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


@job
def build(
    board: BoardLike = None,
    method: str | Sequence[str] | IdealBeams | Table | None = None,
    *,
    target: str,
    folder: PathLike = "build",
    upload: bool = False,
    port: str | None = None,
    sanitize: bool = False,
    dev_board: PathLike | None = None,
    simultaneous_beams: int | None = None,
    multipliers: int | None = None,
    prefix: str | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> BuildResult:
    """Write a firmware or FPGA project, and compile it if its toolchain is there, as `hwbeam build` does.

    Parameters
    ----------
    board, method : optional
        As for `flash`. The beams become the built-in table; with none, that is one uniform broadside beam.
    target : str
        One of `choices("target")`, such as "uno", "library" or "rtl".
    folder : str or path, optional
        The project's folder.
    upload : bool, optional
        Load it onto an Uno with avrdude.
    port : str, optional
        The Uno's serial port. The default is the environment variable HWBEAM_PORT.
    sanitize : bool, optional
        Build the "host" target with AddressSanitizer and UBSan.
    dev_board : str or path, optional
        An FPGA development board, such as "icebreaker" or "ulx3s-45f", or a file like theirs. It gives the
        chip, the clock and the pins. This and the next three replace the keys of `[firmware.fpga]`.
    simultaneous_beams : int, optional
        How many beams an FPGA core forms at once, from 1 to 16.
    multipliers : int, optional
        The most multipliers for each beam of a filter-and-sum core. By default, the fewest that keep up.
    prefix : str, optional
        For the "rtl" target, what module and C names begin with in place of "hwb", so that one design can
        hold several cores.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.
    **options
        The keywords of `DesignOptions`, and the method's parameters. For a digital board, `mode="tx"`
        gives the transmit form of the FPGA core.

    Returns
    -------
    BuildResult

    Examples
    --------
    >>> result = hwbeam.build("ula8", "hann", steer_deg="-30:30:30", quantizer="round", target="library")
    >>> len(result.table)
    3
    """
    target = target.lower()
    if target not in TARGET_NAMES:
        raise InputError(f"unknown target {target!r}; {suggest(target, TARGET_NAMES)}")
    if sanitize and target != "host":
        raise InputError(f"{argument('sanitize', True)} is for {argument('target', 'host')}")
    if port is not None and not upload:
        warn(f"{argument('port')} has no effect without {argument('upload', True)}")
    upload_port = uploading.upload_port(target, port) if upload else None

    given = DesignOptions.of(options, board=board, method=method)
    if dev_board is not None and Path(dev_board).suffix:  # or it would be sought beside the board file
        dev_board = Path(dev_board).resolve()
    settings: dict[str, Any] = {
        "dev_board": dev_board and str(dev_board),
        "simultaneous_beams": simultaneous_beams,
        "multipliers": multipliers,
        "prefix": prefix,
    }
    settings = {name: value for name, value in settings.items() if value is not None}
    for name in settings if target not in FPGA_TARGETS else ():
        raise InputError(f"{argument(name)} is for the FPGA targets: {', '.join(FPGA_TARGETS)}")
    if target in CORE_TARGETS and str(given.mode).lower() in ("rx", "tx"):
        # A core's weights are the same in both directions, so the mode only chooses its form.
        settings["transmit"], given = str(given.mode).lower() == "tx", replace(given, mode=None)
    elif target in CORE_TARGETS and str(given.mode).lower() == "both":
        raise InputError(
            f"an FPGA design works in one direction; build one with {argument('mode', 'rx')}, "
            f"and one with {argument('mode', 'tx')} and another {argument('prefix')}"
        )
    validate(FpgaSpec, settings)  # before any long work

    project = Project.of(given)
    calibrated, path = project.board_to_render()
    if settings:
        calibrated = _with_fpga_settings(calibrated, settings)
    # With no beams, several frequencies or modes get a broadside beam each.
    has_design = given.has_beams or not project.setup.grid.is_single
    if has_design:
        if "tx" in project.setup.grid.modes:
            calibrated.bus.require_transmit(calibrated.name)
        table = project.table_for(calibrated, progress)
    else:
        table = broadside_table(calibrated)
        _warn_of_options_for_beams(given)
    if target in FPGA_TARGETS:
        made = build_fpga(calibrated, table, target, Path(folder))
    else:
        made = build_firmware(calibrated, table, target, Path(folder), sanitize)
    if upload_port is not None:
        uploading.upload(made, upload_port, calibrated, table)
    result = BuildResult(project.design if has_design else None, calibrated, table, path)
    result._build, result._target, result._uploaded_to = made, target, upload_port
    return result


def _with_fpga_settings(board: Board, settings: dict[str, Any]) -> Board:
    fpga = board.firmware.fpga.model_copy(update=settings)
    return replace(board, firmware=board.firmware.model_copy(update={"fpga": fpga}))


def _warn_of_options_for_beams(given: DesignOptions) -> None:
    unused = DesignOptions.names() - (BoardOptions.names() - _PATTERN_OPTIONS) - {"calibration", "store"}
    if given.calibration is not None:
        unused.discard("force")
    if given.workers is None:  # the command line's default
        unused.discard("workers")
    for name in given.given(*sorted(unused)):
        warn(f"{argument(name)} has no effect, as no beams are given")
