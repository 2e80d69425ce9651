from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

from hwbeam.array.elementfiles import patterns_as_csv, read_element_patterns
from hwbeam.array.geometry import ElementPatterns
from hwbeam.base.errors import InputError, warn
from hwbeam.base.writing import check_new, write_files
from hwbeam.cli import inputs
from hwbeam.cli import options as shared
from hwbeam.cli.output import json_option, print_json
from hwbeam.files.phaser import read_phaser_lists
from hwbeam.files.states import (
    GAIN,
    PHASE,
    part_as_toml,
    part_from,
    read_state_folder,
    read_state_table,
)
from hwbeam.hardware.board import load_board
from hwbeam.hardware.partfile import load_part, part_summary
from hwbeam.hardware.parts import Part
from hwbeam.lab import store
from hwbeam.link.status import check_serial
from hwbeam.report.lab import calibration_grid
from hwbeam.report.terminal import say, show

_frequency_option = click.option("--frequency", metavar="HZ", help="Where the files hold several.")


def _output_option(metavar: str) -> shared.Decorator:
    return click.option(
        "-o", "--output", type=shared.FILE, required=True, metavar=metavar, help="The file to write."
    )


@click.group("import", no_args_is_help=False)
def command() -> None:
    """Turn measurements and exports into hwbeam's own files."""


@command.command("states")
@click.argument("source", type=shared.FILE)
@_output_option("PART.toml")
@_frequency_option
@click.option("--like", metavar="PART", help="The part that was measured; its serial word is kept.")
@click.option(
    "--set", "settings", multiple=True, metavar="NAME=BITS", help="A named bit of that word, as measured."
)
@click.option("--kind", type=click.Choice(["phase-shifter", "attenuator"]), help="[default: by the states]")
@click.option("--name", help="The new part's name.")
@shared.column_options(PHASE)
@shared.column_options(GAIN)
@click.option("--negate-phase", is_flag=True, help="The file gives delay, not the phase of S21.")
@json_option
def states(source: Path, **options: Any) -> None:
    """A part file from a folder of Touchstone files, one a state, or from a CSV."""
    like = None if options["like"] is None else load_part(options["like"], Path())
    if like is not None and not isinstance(like, Part):
        raise InputError(
            "--like takes a phase shifter or an attenuator; for a chip, use `hwbeam calibrate --states`"
        )
    if source.is_dir():
        found = read_state_folder(source, inputs.frequency_from(options))
    else:
        found = read_state_table(
            source, inputs.quantity_from(options, PHASE), inputs.quantity_from(options, GAIN)
        )
    if options["negate_phase"] and found.phase_deg is not None:
        found = replace(found, phase_deg=-found.phase_deg)
    part = part_from(found, like, options["kind"], options["name"], inputs.key_values(options["settings"]))
    write_files({options["output"]: part_as_toml(part)})
    if options["as_json"]:
        print_json(
            {
                "file": str(options["output"]),
                "states": found.labels,
                "part": part.model_dump(exclude_none=True),
            }
        )
    else:
        say(f"Wrote {options['output']}: {part_summary(part)}")
        say(f"Code 0 is {found.labels[0]}, and code {len(found.labels) - 1} is {found.labels[-1]}")


@command.command("patterns")
@click.argument("sources", nargs=-1, required=True, type=shared.FILE)
@_output_option("FILE.csv")
@_frequency_option
@shared.far_field_options
@json_option
def patterns(sources: tuple[Path, ...], **options: Any) -> None:
    """Element patterns from .ffd, .ffs or NEC output: a file for each element, in order, or a folder."""
    _write_patterns(
        options,
        read_element_patterns(sources, inputs.frequency_from(options), options["cut"], options["component"]),
    )


@command.command("coupling")
@click.argument("source", type=shared.FILE)
@_output_option("FILE.csv")
@shared.array_options
@_frequency_option
@json_option
def coupling(source: Path, **options: Any) -> None:
    """Element patterns from the S-matrix of a line of elements."""
    found = inputs.project_from(options | {"coupling": str(source)}).array.element_patterns
    assert found is not None
    _write_patterns(options, found)


@command.command("phaser")
@click.argument("source", type=shared.FILE)
@click.option("--serial", required=True, help="The unit's, as `hwbeam label` sets it.")
@click.option("--board", default="adar8", show_default=True, metavar="NAME|FILE")
@click.option("--frequency", metavar="HZ", help="At which it was measured.  [default: the board's]")
@click.option(
    "--with-receivers", is_flag=True, help="Also correct for the SDR inputs, if your software does not."
)
@click.option("-o", "--output", type=shared.FILE, metavar="FILE.toml", help="Also save a copy here.")
@json_option
def phaser(source: Path, **options: Any) -> None:
    """A calibration from the lists of a CN0566 Phaser's production test."""
    check_serial(options["serial"])
    if options["output"] is not None:
        check_new(options["output"])
    lists, board = (
        read_phaser_lists(source),
        load_board(options["board"]).at_frequency(inputs.frequency_from(options)),
    )
    calibration = lists.as_calibration(board, options["serial"], options["with_receivers"])
    if any(lists.receiver_corrections_db) and not options["with_receivers"]:
        warn(
            "the corrections for the two SDR inputs are left to your software; --with-receivers takes them in"
        )
    if options["output"] is not None:
        calibration.save(options["output"])
    path = store.keep(calibration)
    if options["as_json"]:
        print_json(
            calibration.model_dump(exclude={"format_version"}) | {"file": str(path), "lists": asdict(lists)}
        )
    else:
        show(calibration_grid(calibration))
        say(f"Saved as {path}; flash uses it on unit {calibration.serial}")


def _write_patterns(options: dict[str, Any], found: ElementPatterns) -> None:
    write_files({options["output"]: patterns_as_csv(found)})
    angles, elements = found.fields.shape
    if options["as_json"]:
        print_json(
            {"file": str(options["output"]), "elements": elements, "angles_deg": found.angles_deg.tolist()}
        )
    else:
        say(f"Wrote {options['output']} for --element-patterns: {elements} by {angles} angles")
