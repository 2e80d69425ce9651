"""From the lists of a study's arguments to its cases."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from hwbeam.app.job.beams import method_names
from hwbeam.app.job.job import Job
from hwbeam.app.job.points import PointGrid, check_frequencies, frequency_range
from hwbeam.app.job.resolve import resolve
from hwbeam.app.job.setup import Setup
from hwbeam.app.job.sweep_values import Sweep, array_sizes, distinct_values, quantities
from hwbeam.app.options.keywords import Keywords
from hwbeam.array.directions import parse_range
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, suggest, warn
from hwbeam.base.operating import band_frequencies
from hwbeam.base.tomlfile import validate
from hwbeam.base.units import DECIBELS, DEGREES, SHARE, WAVELENGTHS
from hwbeam.beams.quantization.quantizer import QUANTIZERS, QuantizerFunction
from hwbeam.beams.studies.model import Errors
from hwbeam.beams.studies.noise import datapath_with
from hwbeam.beams.studies.sweep import INDEPENDENT, MAX_CASES, Study, check_size
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.beams.synthesis.spec import level_below_peak
from hwbeam.hardware.board import Board
from hwbeam.hardware.datapath import MAX_WIDTH_BITS, MIN_WIDTH_BITS
from hwbeam.hardware.generic import HardwareSpec

DEFAULT_YIELD = 0.95
_DEFAULT_PHASE_BITS = range(2, 9)
_DEFAULT_WORD_BITS = 16  # as on axi8; a study of the data path then hardly depends on them
_STAGE_SWEEPS = ("phase_bits", "atten_bits", "atten_step_db")
_WIDTH_SWEEPS = ("sample_bits", "output_bits")
_ERROR_UNITS = {
    "gain_error_db": DECIBELS,
    "phase_error_deg": DEGREES,
    "position_error_wl": WAVELENGTHS,
    "failure_rate": SHARE,
}


def plan_studies(
    keywords: Keywords,
    sweeps: Mapping[str, Any],
    trials: int,
    require_sidelobe_db: float | None,
    require_yield: float | None,
) -> tuple[Job, list[Study]]:
    """The job of the first size and level, and a study for each size of the array."""
    errors = _error_sizes(sweeps)
    core_mode = None
    if _widths(sweeps) and keywords.given("mode"):
        # As in `build`: a core's weights are the same in both directions, so the mode only chooses its form.
        core_mode, *others = PointGrid.of(None, keywords["mode"]).modes
        if others:
            raise InputError(f"a study has one {argument('mode')}")
        keywords = keywords.changed(mode=None)
    sizes = array_sizes(sweeps["elements"]) or [None]
    given_db = quantities(sweeps["sidelobe_db"], "sidelobe_db", DECIBELS)
    levels_db: list[float | None] = [*{abs(level_db): level_db for level_db in given_db}.values()] or [None]

    @cache
    def job_at(size: int, level: int) -> Job:
        changed = keywords.changed(elements=sizes[size], sidelobe_db=levels_db[level])
        return _job(changed, sweeps["frequency_hz"])

    @cache
    def at_first_level(size: int) -> Study:
        return _plan(job_at(size, 0), sweeps, errors, trials, require_sidelobe_db, require_yield, core_mode)

    # One size and level tell how many cases there are, before the work of designing the others.
    first = at_first_level(0)
    beams = len(first.design.beams) + len(_with_a_level(first.design)) * (len(levels_db) - 1)
    check_size(len(sizes) * beams * first.cases_per_beam, trials)
    jobs = [[job_at(size, level) for level in range(len(levels_db))] for size in range(len(sizes))]
    studies = [replace(at_first_level(size), design=_at_every_level(own)) for size, own in enumerate(jobs)]
    return job_at(0, 0), studies


def _error_sizes(sweeps: Mapping[str, Sweep]) -> dict[str, list[float]]:
    """Of those that are given."""
    sizes = {name: quantities(sweeps[name], name, units) for name, units in _ERROR_UNITS.items()}
    check_size(math.prod(len(values) or 1 for values in sizes.values()), 1)
    return {name: values for name, values in sizes.items() if values}


def _job(keywords: Keywords, frequencies: Sweep) -> Job:
    """Its one frequency is the design frequency: by default the board's, or else the middle of the sweep."""
    if isinstance(keywords["method"], str | list | tuple):
        methods = [part for text in method_names(keywords) for part in re.split(r",(?=[A-Za-z])", text)]
        keywords = keywords.changed(method=methods or None)
    swept_hz = _frequencies(frequencies)
    middle_hz = (min(swept_hz) + max(swept_hz)) / 2 if swept_hz else None
    job = resolve(keywords, default_frequency_hz=middle_hz)
    if job.request.steerable:
        raise InputError(
            "a study takes fixed beams, and this design is steerable; `hwbeam design` gives its worst figures"
        )
    return job


def _plan(
    job: Job,
    sweeps: Mapping[str, Any],
    errors: Mapping[str, Sequence[float]],
    trials: int,
    require_sidelobe_db: float | None,
    require_yield: float | None,
    core_mode: str | None,
) -> Study:
    """`errors` override the board's tolerances."""
    frequencies = _frequencies(sweeps["frequency_hz"])
    setup = job.setup
    if not setup.grid.is_single:
        raise InputError(f"a study has one {argument('design_frequency_hz')} and one {argument('mode')}")
    if not frequencies and setup.array.band is not None:
        frequencies = setup.array.band.frequencies(1).tolist()
    if not frequencies and job.quantizer.bandwidth_hz is not None:
        frequencies = band_frequencies(setup.frequency_hz, job.quantizer.bandwidth_hz)

    quantizers = _quantizers(sweeps["quantizer"])
    of_the_design = job.quantizer.function or job.quantizer.name
    nominal = [setup.board_with(one) for one in _hardware(sweeps, setup, require_sidelobe_db is not None)]
    boards = [board and job.calibration.for_new_table(board, None)[0] for board in nominal]
    widths = _widths(sweeps)
    transmits = setup.named_board is not None and setup.named_board.firmware.fpga.transmit
    if core_mode is not None:
        transmits = core_mode == "tx"
    for board in boards if widths else ():
        _require_datapath(board, widths, transmits)
    if boards == [None] and job.calibration.given is not None:
        raise InputError(f"a calibration is of a board; add {argument('board')}")
    if boards == [None]:
        job.keywords.warn_of_unused(("temperature_c",), "there is no hardware to calibrate")
    job.warn_of_samples(boards[0])
    if boards == [None] and quantizers:
        warn(f"{argument('quantizer')} has no effect, as there is no hardware to quantize for")
    if boards == [None] or not {None, "search", "exact"} & {*(quantizers or (of_the_design,))}:
        job.keywords.warn_of_unused(("effort", "max_loss_db"), "no case searches for its codes")
    if require_yield is not None and require_sidelobe_db is None:
        warn(f"{argument('require_yield')} has no effect without {argument('require_sidelobe_db')}")

    tolerances = Errors.of_board(setup.named_board) if setup.named_board else Errors()
    changes = [dict(zip(errors, sizes, strict=True)) for sizes in itertools.product(*errors.values())]
    required = (
        None
        if require_sidelobe_db is None
        else level_below_peak("the required sidelobe", require_sidelobe_db)
    )
    chosen: list[str | QuantizerFunction | None] = [*quantizers] if boards != [None] else []
    return Study(
        design=job.require_design(),
        boards=boards,
        quantizers=chosen or [of_the_design],
        search=job.quantizer,
        errors=[validate(Errors, tolerances.model_dump() | changed) for changed in changes],
        trials=trials,
        design_frequency_hz=setup.frequency_hz,
        frequencies_hz=frequencies,
        require_sidelobe_db=required,
        require_yield=DEFAULT_YIELD if require_yield is None else _checked_share(require_yield),
        elements=job.request.array.elements,
        widths=widths,
        transmits=transmits,
    )


def _widths(sweeps: Mapping[str, Sweep]) -> list[dict[str, int]]:
    """The keys of [datapath] that each case replaces. There are none unless a width is given."""
    lists = {name: values for name in _WIDTH_SWEEPS if (values := _numbers(sweeps, name))}
    if not lists:
        return []
    for name, values in lists.items():
        for bits in values:
            require_range(argument(name), bits, MIN_WIDTH_BITS, MAX_WIDTH_BITS)
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def _require_datapath(board: Board | None, widths: Sequence[dict[str, int]], transmits: bool) -> None:
    option = argument(next(iter(widths[0])))
    if board is None or board.datapath is None:
        fault = "no hardware is given" if board is None else f"{board.name} has analog parts"
        raise InputError(
            f"{option} is for a digital data path, and {fault}; "
            f"use a digital board such as axi8, or {argument('word_bits')} alone"
        )
    if transmits and board.array.band is not None:
        raise InputError(f"{option} is for the core, and that of the broadband {board.name} only receives")
    for keys in widths:
        try:
            datapath_with(board, transmits, keys)
        except InputError as error:  # the default shift follows the widths, and a stated accumulator does not
            given = " with ".join(f"{argument(name)} {bits}" for name, bits in keys.items())
            raise InputError(
                f"{given} does not fit datapath.accumulator_bits of {board.name}: {error}"
            ) from None


def _at_every_level(jobs: Sequence[Job]) -> IdealBeams:
    """A method that takes no level gives its beams once."""
    first, *others = (job.require_design() for job in jobs)
    added = [beam for design in others for beam in _with_a_level(design)]
    return replace(first, beams=(*first.beams, *added))


def _with_a_level(design: IdealBeams) -> list[Beam]:
    return [beam for beam in design.beams if beam.asked_sidelobe_db is not None]


def _quantizers(sweep: Any) -> list[str | QuantizerFunction]:
    names = (*QUANTIZERS, INDEPENDENT)
    found: dict[str, str | QuantizerFunction] = {}
    for item in distinct_values(sweep, lambda text: [text.lower()]):
        if callable(item):
            own = QuantizerFunction(item)
            if own.name in (*found, INDEPENDENT):  # as two lambdas are
                own.name += f" {len(found) + 1}"
            found[own.name] = own
        elif item in names:
            found[item] = item
        else:
            raise InputError(f"unknown quantizer {item!r}; {suggest(str(item), names)}")
    return list(found.values())


def _frequencies(sweep: Sweep) -> list[float]:
    frequencies_hz = distinct_values(sweep, frequency_range)
    check_frequencies(frequencies_hz)
    return frequencies_hz


def _numbers(sweeps: Mapping[str, Sweep], name: str) -> list[Any]:
    def parse(text: str) -> list[float]:
        if name.endswith("_db"):
            return parse_range(re.sub("(?i) ?db", "", text), argument(name))
        step = ":1" if text.count(":") == 1 else ""  # bits count in ones
        return parse_range(text + step, argument(name))

    values = distinct_values(sweeps[name], parse)
    if not name.endswith("bits"):
        return values
    if not all(value.is_integer() for value in values):
        raise InputError(f"{argument(name)} takes whole numbers")
    return [int(value) for value in values]


def _checked_share(share: float) -> float:
    if not 0 <= share <= 1:
        raise InputError(f"{argument('require_yield')} is a share such as 0.95 or 95%, not {share:g}")
    return share


def _hardware(sweeps: Mapping[str, Sweep], setup: Setup, seeks_fewest_bits: bool) -> list[HardwareSpec]:
    base = setup.spec.hardware
    lists = {name: values for name in _STAGE_SWEEPS if (values := _numbers(sweeps, name))}
    words = _numbers(sweeps, "word_bits")
    is_open = not (lists or words) and setup.named_board is None
    if is_open and _widths(sweeps) and base == HardwareSpec(dead_elements=base.dead_elements):
        words = [_DEFAULT_WORD_BITS]
    elif is_open and seeks_fewest_bits and base == HardwareSpec():
        lists = {"phase_bits": list(_DEFAULT_PHASE_BITS)}
    combinations = (
        itertools.islice(itertools.product(*lists.values()), MAX_CASES + 1) if lists or not words else ()
    )
    staged = [base.model_copy(update=dict(zip(lists, values, strict=True))) for values in combinations]
    return staged + [HardwareSpec(word_bits=bits, dead_elements=base.dead_elements) for bits in words]
