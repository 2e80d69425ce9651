"""Writing a firmware or FPGA project, and compiling it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hwbeam.api.generate import TableResult
from hwbeam.api.result import Document, job
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.firmware import upload as uploading
from hwbeam.firmware.build import Build
from hwbeam.firmware.project import build_firmware
from hwbeam.firmware.targets import TARGETS
from hwbeam.fpga.project import FPGA_TARGETS, build_fpga
from hwbeam.report.build import usage_line
from hwbeam.report.grid import Block
from hwbeam.synthesis.designer import Design
from hwbeam.table.image import Table
from hwbeam.table.quantize import broadside_table
from hwbeam.workflow.options import SEARCH, BoardLike, DesignOptions, PathLike
from hwbeam.workflow.project import Project

TARGET_NAMES = (*TARGETS, *FPGA_TARGETS)


class BuildResult(TableResult):
    """What `build` wrote and compiled. Its plot shows the beams of the built-in table.

    Attributes
    ----------
    files : list of Path
        The project's sources.
    program : Path or None
        What was compiled, or None if the toolchain is missing.
    usage : dict
        What it takes of the chip, such as `flash_bytes` and `ram_bytes`.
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
            f"Compiled {self.program}" if self.program else "Not compiled",
        ]
        if self.usage:
            lines.append(usage_line(self._target, self.usage))
        if self._uploaded_to is not None:
            lines.append(f"Uploaded to {self._uploaded_to}, and the firmware answers")
        return lines

    def _describe(self) -> Document:
        facts = {
            "target": self._target,
            "files": list(map(str, self.files)),
            "program": self.program and str(self.program),
        }
        return facts | self.usage | {"uploaded": self._uploaded_to is not None} | super()._describe()


@job
def build(
    board: BoardLike = None,
    method: str | Sequence[str] | Design | Table | None = None,
    *,
    target: str,
    folder: PathLike = "build",
    upload: bool = False,
    port: str | None = None,
    sanitize: bool = False,
    progress: Progress = no_progress,
    **options: Any,
) -> BuildResult:
    """Write a firmware or FPGA project, and compile it if its toolchain is there, as `hwbeam build` does.

    Parameters
    ----------
    board, method : optional
        As for `flash`. The beams become the built-in table; with none, that is one uniform broadside beam.
    target : str
        One of `choices("target")`, such as "uno" or "library".
    folder : str or path, optional
        The project's folder.
    upload : bool, optional
        Load it onto an Uno with avrdude.
    port : str, optional
        The Uno's serial port. The default is the environment variable HWBEAM_PORT.
    sanitize : bool, optional
        Build the "host" target with AddressSanitizer and UBSan.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.
    **options
        The keywords of `DesignOptions`, and the method's parameters.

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
    project = Project.of(given)
    calibrated, path = project.calibrated_board(predicts=False)
    if given.has_beams:
        table = project.table_for(calibrated, progress)
    else:
        table = broadside_table(calibrated)
        for name in given.given(*SEARCH):
            warn(f"{argument(name)} has no effect, as no beams are given")
    made = (
        build_fpga(calibrated, table, target, Path(folder))
        if target in FPGA_TARGETS
        else build_firmware(calibrated, table, target, Path(folder), sanitize)
    )
    if upload_port is not None:
        uploading.upload(made, upload_port, calibrated, table)
    result = BuildResult(project.design if given.has_beams else None, calibrated, table, path)
    result._build, result._target, result._uploaded_to = made, target, upload_port
    return result
