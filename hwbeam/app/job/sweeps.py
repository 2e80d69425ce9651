"""From the lists of a study's arguments to its cases."""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from hwbeam.app.job.job import Project
from hwbeam.app.job.keywords import DesignOptions
from hwbeam.app.job.points import frequency_range
from hwbeam.app.job.setup import Setup, plain
from hwbeam.array.directions import parse_range
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.tomlfile import validate
from hwbeam.base.units import SHARE, parse_quantity
from hwbeam.beams.quantization.quantizer import QUANTIZERS
from hwbeam.beams.studies.model import Errors
from hwbeam.beams.studies.sweep import INDEPENDENT, MAX_CASES, Study
from hwbeam.beams.synthesis.spec import level_below_peak
from hwbeam.hardware.generic import HardwareSpec

Sweep = float | str | Iterable[float | str] | None  # a value, several, or text such as "3,4,5" or "3:6:1"

DEFAULT_YIELD = 0.95
_DEFAULT_PHASE_BITS = range(2, 9)
_STAGE_SWEEPS = ("phase_bits", "atten_bits", "atten_step_db")


def plan_study(
    options: DesignOptions,
    sweeps: Mapping[str, Sweep],
    errors: Mapping[str, float | None],
    trials: int,
    require_sidelobe_db: float | None,
    require_yield: float | str | None,
) -> Study:
    """`options.frequency_hz` is the design frequency. `errors` override the board's tolerances."""
    frequencies = _items(sweeps["frequency_hz"], frequency_range)
    texts = [options.method] if isinstance(options.method, str) else options.method or ()
    methods = [part for text in texts for part in re.split(r",(?=[A-Za-z])", text)]
    project = Project.of(replace(options, method=methods or None))
    if frequencies and project.setup.frequency_hz is None:
        project = Project.of(replace(project.options, frequency_hz=(min(frequencies) + max(frequencies)) / 2))
    setup = project.setup
    if not setup.grid.is_single:
        raise InputError(f"a study has one {argument('design_frequency_hz')} and one {argument('mode')}")
    if not frequencies and setup.array.band is not None:
        frequencies = setup.array.band.frequencies(1).tolist()

    quantizers = _items(sweeps["quantizer"], lambda text: [text.lower()])
    for name in quantizers:
        if name not in (*QUANTIZERS, INDEPENDENT):
            raise InputError(f"unknown quantizer {name!r}; {suggest(name, (*QUANTIZERS, INDEPENDENT))}")
    nominal = [setup.board_with(one) for one in _hardware(sweeps, setup, require_sidelobe_db is not None)]
    boards = [board and options.policy.for_new_table(board, None)[0] for board in nominal]
    if boards == [None] and options.policy.given is not None:
        raise InputError(f"a calibration is of a board; add {argument('board')}")
    if boards == [None] and quantizers:
        warn(f"{argument('quantizer')} has no effect, as there is no hardware to quantize for")
    if boards == [None] or not set(quantizers or [project.quantizer.name]) - {"round", INDEPENDENT}:
        options.warn_of_unused(("effort", "max_loss_db"), "no case searches for its codes")
    if require_yield is not None and require_sidelobe_db is None:
        warn(f"{argument('require_yield')} has no effect without {argument('require_sidelobe_db')}")

    tolerances = Errors.of_board(setup.named_board) if setup.named_board else Errors()
    changed = {name: plain(value) for name, value in errors.items() if value is not None}
    required = (
        None
        if require_sidelobe_db is None
        else level_below_peak("the required sidelobe", require_sidelobe_db)
    )
    return Study(
        design=project.require_design(),
        boards=boards,
        quantizers=(quantizers if boards != [None] else []) or [project.quantizer.name],
        search=project.quantizer,
        errors=validate(Errors, tolerances.model_dump() | changed),
        trials=int(trials),
        design_frequency_hz=setup.frequency_hz,
        frequencies_hz=frequencies,
        require_sidelobe_db=required,
        require_yield=DEFAULT_YIELD if require_yield is None else _share(str(require_yield)),
    )


def _items(sweep: Sweep, parse: Callable[[str], list[Any]]) -> list[Any]:
    items = (
        []
        if sweep is None
        else sweep
        if isinstance(sweep, Iterable) and not isinstance(sweep, str)
        else [sweep]
    )
    return list(
        dict.fromkeys(
            value for item in items for part in str(item).split(",") for value in parse(part.strip())
        )
    )


def _numbers(sweeps: Mapping[str, Sweep], name: str) -> list[Any]:
    values = _items(
        sweeps[name],
        lambda text: parse_range(
            re.sub("(?i) ?db", "", text) if name.endswith("_db") else text, argument(name)
        ),
    )
    if not name.endswith("bits"):
        return values
    if not all(value.is_integer() for value in values):
        raise InputError(f"{argument(name)} takes whole numbers")
    return [int(value) for value in values]


def _share(text: str) -> float:
    share = parse_quantity(text, argument("require_yield"), SHARE)
    if not 0 <= share <= 1:
        raise InputError(f"{argument('require_yield')} is a share such as 0.95 or 95%, not {text!r}")
    return share


def _hardware(sweeps: Mapping[str, Sweep], setup: Setup, seeks_fewest_bits: bool) -> list[HardwareSpec]:
    base = setup.spec.hardware
    lists = {name: values for name in _STAGE_SWEEPS if (values := _numbers(sweeps, name))}
    words = _numbers(sweeps, "word_bits")
    if not (lists or words) and seeks_fewest_bits and setup.named_board is None and base == HardwareSpec():
        lists = {"phase_bits": list(_DEFAULT_PHASE_BITS)}
    combinations = (
        itertools.islice(itertools.product(*lists.values()), MAX_CASES + 1) if lists or not words else ()
    )
    staged = [base.model_copy(update=dict(zip(lists, values, strict=True))) for values in combinations]
    return staged + [HardwareSpec(word_bits=bits, dead_elements=base.dead_elements) for bits in words]
