from typing import Any

import click

from hwbeam.base.errors import InputError, suggest
from hwbeam.cli import inputs
from hwbeam.cli import options as shared
from hwbeam.cli.help import LongCommand, completes
from hwbeam.cli.output import json_option, print_json
from hwbeam.firmware.build import Build
from hwbeam.firmware.project import build_firmware
from hwbeam.firmware.targets import TARGETS
from hwbeam.firmware.upload import upload, upload_port
from hwbeam.fpga.project import FPGA_TARGETS, build_fpga
from hwbeam.report.summary import calibration_line
from hwbeam.report.terminal import progress_bars, say
from hwbeam.table.quantize import broadside_table
from hwbeam.workflow.outcome import calibration_document, table_document

TARGET_NAMES = (*TARGETS, *FPGA_TARGETS)


@click.command("build", cls=LongCommand)
@click.option(
    "--target",
    required=True,
    metavar="NAME",
    shell_complete=completes(lambda: TARGET_NAMES),
    help=f"One of {', '.join(TARGET_NAMES)}.",
)
@click.option(
    "-o",
    "--output",
    type=shared.FILE,
    default="build",
    show_default=True,
    metavar="DIR",
    help="The project's folder.",
)
@click.option("--upload", "uploads", is_flag=True, help="Load it onto an Uno with avrdude.")
@click.option("--port", metavar="PORT", help="The Uno's serial port.  [default: HWBEAM_PORT]")
@click.option("--sanitize", is_flag=True, help="Build the host target with AddressSanitizer and UBSan.")
@shared.table_options
@shared.saved_table_option
@json_option
def command(**options: Any) -> None:
    """Write a firmware project, and compile it.

    Without the toolchain, it says what to install.
    The beams given become its built-in table; with none, that is one uniform broadside beam.
    """
    target = options["target"].lower()
    if target not in TARGET_NAMES:
        raise InputError(f"unknown target {target!r}; {suggest(target, TARGET_NAMES)}")
    if options["sanitize"] and target != "host":
        raise InputError("--sanitize is for --target host")
    port = upload_port(target, options["port"]) if options["uploads"] else None
    if inputs.has_beams(options):
        with progress_bars() as progress:
            board, table = inputs.board_and_table(options, progress)
    else:
        board = inputs.project_from(options).require_board()
        table = broadside_table(board)
    build = (
        build_fpga(board, table, target, options["output"])
        if target in FPGA_TARGETS
        else build_firmware(board, table, target, options["output"], options["sanitize"])
    )
    if port is not None:
        upload(build, port, board, table)
    calibration = calibration_document(board.calibration, options["calibration"])
    if options["as_json"]:
        program = build.program and str(build.program)
        facts = {"target": target, "files": list(map(str, build.sources)), "program": program}
        print_json(
            facts
            | build.usage
            | {"uploaded": port is not None, "table": table_document(table), "calibration": calibration}
        )
        return
    say(f"Wrote {len(build.sources)} files to {options['output']} (table CRC-32 {table.crc32:#010x})")
    say(calibration_line(calibration) if calibration else "No calibration")
    say(f"Compiled {build.program}" if build.program else "Not compiled")
    if build.usage:
        say(_usage_line(target, build))
    if port is not None:
        say(f"Uploaded to {port}, and the firmware answers")


def _usage_line(target: str, build: Build) -> str:
    used = build.usage
    if target in FPGA_TARGETS:
        parts = [
            f"{used[key]} of {used[f'{key}_available']} {key.replace('_', ' ')}"
            for key in used
            if f"{key}_available" in used
        ]
        parts += [f"a clock of up to {used['max_clock_hz'] / 1e6:.1f} MHz"] if "max_clock_hz" in used else []
        parts += [f"{used['sample_rate_hz']} samples a second"] if "sample_rate_hz" in used else []
        return f"iCE40 UP5K: {', '.join(parts).replace(' rams', ' RAMs')}"
    memory = TARGETS[target].memory
    assert memory is not None
    return (
        f"Flash: {used['flash_bytes']} of {memory.flash_bytes} bytes. "
        f"RAM: {used['ram_bytes']} of {memory.ram_bytes} bytes, and up to {memory.stack_bytes} of stack"
    )
