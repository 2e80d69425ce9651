import itertools
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from hwbeam.array.directions import parse_frequency, parse_range
from hwbeam.base.errors import InputError, suggest
from hwbeam.base.tomlfile import validate
from hwbeam.cli import inputs, results
from hwbeam.cli import options as shared
from hwbeam.cli.help import LongCommand
from hwbeam.cli.output import json_option, print_json
from hwbeam.hardware.generic import HardwareSpec
from hwbeam.quantization.quantizer import QUANTIZERS
from hwbeam.report import study as report
from hwbeam.report.terminal import progress_bars, say, say_verdict, show
from hwbeam.studies.checkpoint import Checkpoint
from hwbeam.studies.model import Errors
from hwbeam.studies.sweep import INDEPENDENT, MAX_CASES, Study, run_study
from hwbeam.synthesis.spec import level_below_peak
from hwbeam.workflow.outcome import calibration_document
from hwbeam.workflow.project import Project

_SWEPT = ("frequency", "phase_bits", "atten_bits", "atten_step", "word_bits", "quantizer")
_ERRORS = {
    "gain_error": "gain_error_db",
    "phase_error": "phase_error_deg",
    "position_error": "position_error_wl",
    "failure_rate": "failure_rate",
}
_DEFAULT_PHASE_BITS = range(2, 9)


@click.command("study", cls=LongCommand)
@shared.array_options
@click.option("--phase-bits", multiple=True, metavar="LIST", help="Such as 3,4,5,6 or 3:6:1.")
@click.option("--atten-bits", multiple=True, metavar="LIST")
@click.option("--atten-step", multiple=True, metavar="LIST", help="In dB.")
@click.option("--word-bits", multiple=True, metavar="LIST", help="Of signed I and Q words.")
@click.option(
    "--frequency", multiple=True, metavar="LIST", help="The codes stay those of the design frequency."
)
@click.option("--design-frequency", metavar="HZ", help="[default: the board's, or the middle of the list]")
@shared.beam_options
@click.option(
    "--quantizer", multiple=True, metavar="LIST", help="round, search, exact, independent.  [default: search]"
)
@click.option("--gain-error", type=float, metavar="DB", help="Rms, normal.  [default: the board's, or 0]")
@click.option("--phase-error", type=float, metavar="DEG", help="Rms, normal.  [default: the board's, or 0]")
@click.option(
    "--position-error", type=float, metavar="WL", help="Rms along each of the array's axes, in wavelengths."
)
@click.option("--failure-rate", type=float, metavar="P", help="The chance that an element is dead.")
@click.option("--trials", type=int, default=1000, show_default=True)
@click.option(
    "--require-sidelobe",
    type=float,
    metavar="DB",
    help="Find the fewest bits that meet it; exit 1 if none do.",
)
@click.option(
    "--require-yield",
    metavar="SHARE",
    default="0.95",
    show_default=True,
    help="The share of boards that must meet it, as 0.95 or 95%.",
)
@shared.search_options
@shared.calibration_options
@click.option(
    "--checkpoint", type=shared.FILE, metavar="DIR", help="Keep finished work here, not in the user's cache."
)
@click.option("--csv", type=shared.FILE, metavar="FILE", help="Write one row a case.")
@shared.report_options
@json_option
def command(**options: Any) -> int:
    """Quantization-error and tolerance studies.

    Every combination of the lists is a case; --method takes a list too. To resume an interrupted study, run
    the same command again.
    """
    results.check_outputs(options)
    study, checkpoint = _study(options), Checkpoint(options["checkpoint"])
    with progress_bars() as progress:
        document = run_study(study, checkpoint, inputs.workers_from(options), progress)
    calibration = study.boards[0].calibration if study.boards[0] else None
    document["calibration"] = calibration_document(calibration, options["calibration"])
    results.write_outputs(
        options,
        partial(report.plot, document),
        partial(report.page, document),
        csv=partial(report.to_csv, document),
    )
    checkpoint.finish()
    if checkpoint.resumed:
        click.echo(f"Resumed: {checkpoint.resumed} pieces of work were already done.", err=True)
    if options["as_json"]:
        print_json(document)
    else:
        for line in (*report.heading_lines(document), ""):
            say(line)
        for grid in report.grids(document):
            show(grid)
        if "passed" in document:
            say_verdict(report.answer_line(document), document["passed"])
    return 0 if document.get("passed", True) else 1


def _items(options: shared.Options, name: str, parse: Callable[[str], list[Any]]) -> list[Any]:
    return list(
        dict.fromkeys(
            value for text in options[name] for part in text.split(",") for value in parse(part.strip())
        )
    )


def _numbers(options: shared.Options, name: str) -> list[Any]:
    flag = f"--{name.replace('_', '-')}"
    values = _items(options, name, lambda text: parse_range(text, flag))
    if name.endswith("bits") and not all(value.is_integer() for value in values):
        raise InputError(f"{flag} takes whole numbers")
    return [int(value) for value in values] if name.endswith("bits") else values


def _frequencies(text: str) -> list[float]:
    return parse_range(":".join(str(parse_frequency(part)) for part in text.split(":")), "--frequency")


def _share(text: str) -> float:
    try:
        share = float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        share = math.nan
    if not 0 <= share <= 1:
        raise InputError(f"--require-yield is a share such as 0.95 or 95%, not {text!r}")
    return share


def _study(options: shared.Options) -> Study:
    frequencies = _items(options, "frequency", _frequencies)
    methods = tuple(part for text in options["method"] for part in re.split(r",(?=[A-Za-z])", text))
    fixed = options | dict.fromkeys(_SWEPT) | {"method": methods, "frequency": options["design_frequency"]}
    project = inputs.project_from(fixed)
    if frequencies and project.frequency_hz is None:
        project = inputs.project_from(fixed | {"frequency": f"{(min(frequencies) + max(frequencies)) / 2}Hz"})
    if not frequencies and project.array.band is not None:
        frequencies = project.array.band.frequencies(1).tolist()
    quantizers = _items(options, "quantizer", lambda text: [text.lower()])
    for name in quantizers:
        if name not in (*QUANTIZERS, INDEPENDENT):
            raise InputError(f"unknown quantizer {name!r}; {suggest(name, (*QUANTIZERS, INDEPENDENT))}")
    boards = [project.board_with(hardware) for hardware in _hardware(options, project)]
    errors = Errors.of_board(project.named_board) if project.named_board else Errors()
    changed = {_ERRORS[name]: options[name] for name in inputs.given(options, *_ERRORS)}
    required = options["require_sidelobe"]
    return Study(
        design=project.design,
        boards=boards,
        quantizers=(quantizers if boards != [None] else []) or [project.file.quantizer.name],
        search=project.file.quantizer,
        errors=validate(Errors, errors.model_dump() | changed),
        trials=options["trials"],
        design_frequency_hz=project.frequency_hz,
        frequencies_hz=frequencies,
        require_sidelobe_db=None if required is None else level_below_peak("the required sidelobe", required),
        require_yield=_share(options["require_yield"]),
    )


def _hardware(options: shared.Options, project: Project) -> list[HardwareSpec]:
    base = project.file.hardware
    keys = {"phase_bits": "phase_bits", "atten_bits": "atten_bits", "atten_step": "atten_step_db"}
    lists = {key: values for name, key in keys.items() if (values := _numbers(options, name))}
    words = _numbers(options, "word_bits")
    if (
        not (lists or words)
        and options["require_sidelobe"] is not None
        and not project.file.board
        and base == HardwareSpec()
    ):
        lists = {"phase_bits": list(_DEFAULT_PHASE_BITS)}
    combinations = (
        itertools.islice(itertools.product(*lists.values()), MAX_CASES + 1) if lists or not words else ()
    )
    staged = [base.model_copy(update=dict(zip(lists, values, strict=True))) for values in combinations]
    return staged + [HardwareSpec(word_bits=bits, dead_elements=base.dead_elements) for bits in words]
