"""A study: every combination of hardware, beam, quantizer and frequency, each over many trials."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.metrics import find_peak
from hwbeam.array.patterns import pattern
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes, Floats, Ints
from hwbeam.base.parallel import IN_PROCESS, Progress, Workers, no_progress
from hwbeam.beams.quantization.codes import quantize_beam, warn_of_short_delays
from hwbeam.beams.quantization.quantizer import QuantizerSpec
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.studies.checkpoint import Checkpoint, digest
from hwbeam.beams.studies.model import Errors, Steps, TrialModel, textbook
from hwbeam.beams.studies.statistics import summarise, yield_of
from hwbeam.beams.studies.trials import FIGURES, Evaluator, chunk_trials
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.hardware.board import Board

INDEPENDENT = "independent"  # in place of a quantizer: the textbook's independent, uniform errors
MAX_TRIALS = 10_000_000
MAX_CASES = 10_000
MAX_TOTAL_TRIALS = 1_000_000_000
HARDWARE_KEYS = ("phase_bits", "atten_bits", "atten_step_db", "word_bits")
_MAX_FREQUENCY_RATIO = 10  # further from the design frequency, the unit was surely mistyped
_TOLERANCE_TRIALS = 400  # 20 of them lie beyond the 95th percentile
_UNIFORM_SIDELOBE_DB = 14  # just past the 13.3 dB of a long uniform line
_CHUNKS_WORTH_A_POOL = 40  # about what starting the workers costs


@dataclass(frozen=True, eq=False)
class Study:
    design: IdealBeams
    boards: Sequence[Board | None]  # None: no quantization
    quantizers: Sequence[str | None]
    search: QuantizerSpec  # the seed and the search's settings
    errors: Errors
    trials: int
    design_frequency_hz: float | None = None
    frequencies_hz: Sequence[float] = ()
    require_sidelobe_db: float | None = None  # positive
    require_yield: float = 0.95

    def __post_init__(self) -> None:
        require_range("the number of trials", self.trials, 1, MAX_TRIALS)
        require_range("the required yield", self.require_yield, 0, 1)
        cases = (
            len(self.design.beams)
            * len(self.boards)
            * len(self.quantizers)
            * max(1, len(self.frequencies_hz))
        )
        if cases * self.trials > MAX_TOTAL_TRIALS:
            raise InputError(
                f"{cases} cases of {self.trials} trials pass the limit of {MAX_TOTAL_TRIALS:,} trials in all"
            )
        if cases > MAX_CASES:
            raise InputError(f"the study has {cases} cases, and the limit is {MAX_CASES}; shorten a list")
        for frequency_hz in () if self.design.array.band else self.frequencies_hz:
            require_range(
                "a frequency over the design frequency",
                frequency_hz / (self.design_frequency_hz or 1),
                1 / _MAX_FREQUENCY_RATIO,
                _MAX_FREQUENCY_RATIO,
            )


@dataclass(frozen=True, eq=False)
class _Realization:
    """One beam on one kind of hardware, with one quantizer."""

    beam: Beam
    board: Board | None
    quantizer: str | None
    spec: QuantizerSpec | None  # None where no codes are chosen


def run_study(
    study: Study, checkpoint: Checkpoint, workers: Workers = IN_PROCESS, progress: Progress = no_progress
) -> dict[str, Any]:
    """The study's JSON document."""
    realizations = list(_realizations(study))
    codes = _codes(realizations, workers, checkpoint, progress)
    for board in filter(None, study.boards):
        board.warn_if_out_of_band(study.frequencies_hz)
    frequencies_hz: Sequence[float | None] = [*study.frequencies_hz] or [study.design_frequency_hz]
    cases = []
    models = []
    for realization, its_codes in zip(realizations, codes, strict=True):
        for frequency_hz in frequencies_hz:
            cases.append(_describe(study, realization, frequency_hz))
            models.append(_trial_model(study, realization, its_codes, frequency_hz))
    _warn_of_misleading_setups(study)
    for index, figures in _run_trials(study, models, workers, checkpoint, progress):
        case = cases[index]
        case |= summarise(figures)
        case["theory"] = Evaluator(models[index]).theory()
        is_pencil = models[index].beam.kind == "pencil"
        case["textbook"] = (
            textbook(models[index].beam.weights, case["phase_bits"])
            if case["phase_bits"] and is_pencil
            else None
        )
        if study.require_sidelobe_db is not None:
            case["yield"] = yield_of(figures, study.require_sidelobe_db)
            case["meets"] = case["yield"]["value"] >= study.require_yield
    document = {
        "errors": study.errors.model_dump(),
        "seed": study.search.seed,
        "design_frequency_hz": study.design_frequency_hz,
        "cases": cases,
    }
    if study.require_sidelobe_db is not None:
        fewest = _fewest_bits(cases)
        requirement = {"peak_sidelobe_db": -study.require_sidelobe_db, "yield": study.require_yield}
        document |= {"requirement": requirement, "fewest_bits": fewest, "passed": fewest is not None}
    return document


def _warn_of_misleading_setups(study: Study) -> None:
    """Of studies whose answer is right, but not to the question that was meant."""
    beams = study.design.beams
    boards = [board for board in study.boards if board]
    if study.errors == Errors() and INDEPENDENT not in study.quantizers:
        warn(
            "no random errors are given, so a case's trials are all alike; "
            f"see {argument('gain_error_db')}, {argument('phase_error_deg')}"
        )
    phase_bits = {part.bits for board in boards for part in board.parts if part.kind == "phase-shifter"}
    in_phase = all(np.allclose(beam.weights, np.abs(beam.weights)) for beam in beams)
    if len(phase_bits) > 1 and in_phase and INDEPENDENT not in study.quantizers:
        warn(
            "at broadside every phase is 0, which any number of bits can set; "
            f"add {argument('steer_deg')}, such as 5:45:10"
        )
    untapered = study.design.array.lattice is not None and all(beam.method == "uniform" for beam in beams)
    if untapered and (study.require_sidelobe_db or 0) > _UNIFORM_SIDELOBE_DB:
        warn(
            "a uniform beam's sidelobes are near -13 dB; choose a taper, "
            f"such as {argument('method', 'chebyshev')}"
        )


def beam_model(array: Array, beam: Beam, board: Board | None, gains: Complexes, errors: Errors) -> TrialModel:
    ideal = _ideal(beam, board)
    where = beam.steer if beam.kind == "pencil" else find_peak(array, ideal, beam.steer)[0]
    return TrialModel(
        array,
        beam,
        float(abs(pattern(array.total_field, ideal, where.u, where.v))),
        (where.u, where.v),
        gains,
        errors,
    )


def _trial_model(
    study: Study, realization: _Realization, codes: Ints | None, frequency_hz: float | None
) -> TrialModel:
    """The codes stay those of the design frequency, and the board is at `frequency_hz`."""
    beam = realization.beam
    board = realization.board
    ratio = frequency_hz / study.design_frequency_hz if frequency_hz and study.design_frequency_hz else 1.0
    if board is None or codes is None:
        model = beam_model(study.design.array, beam, None, _ideal(beam, None), study.errors)
        return replace(model, array=model.array.scaled(ratio), frequency_ratio=ratio)
    if beam.taps is not None:
        return _broadband_model(realization, board, frequency_hz, study.errors)
    problem = Problem(board, beam)
    is_independent = realization.quantizer == INDEPENDENT
    # The textbook's quantizer scatters about the ideal weights, which hold the calibration's correction.
    gains = problem.ideal * (board.element_gains != 0) if is_independent else problem.gains(codes)
    tuned = board.at_frequency(frequency_hz)
    if tuned is not board:
        at_design = board.gains(codes)
        gains = gains * np.divide(
            tuned.gains(codes), at_design, out=np.ones_like(gains), where=at_design != 0
        )
    model = beam_model(study.design.array, beam, board, gains, study.errors)
    steps = Steps.of_board(board) if is_independent else Steps()
    return replace(model, array=tuned.array, frequency_ratio=ratio, steps=steps)


def _broadband_model(
    realization: _Realization, board: Board, frequency_hz: float | None, errors: Errors
) -> TrialModel:
    """A filter's gain changes with frequency, as a weight's does not."""
    if realization.quantizer == INDEPENDENT:
        raise InputError(
            f"the {INDEPENDENT} quantizer is for single weights, not for a broadband board's taps"
        )
    tuned = board.at_frequency(frequency_hz)
    taps = realization.beam.taps
    assert tuned.array.band is not None and taps is not None
    beam = replace(
        realization.beam,
        weights=taps @ tuned.array.band.tap_responses(np.array(tuned.array.band.frequency_hz)),
    )
    model = beam_model(tuned.array, beam, tuned, tuned.gains(Problem(tuned, beam).rounded), errors)
    return replace(model, frequency_ratio=(tuned.frequency_hz or 1) / (board.frequency_hz or 1))


def expected_under_tolerances(board: Board, beam: Beam, gains: Complexes) -> dict[str, Any]:
    """What a few hundred boards within their tolerances make of one beam's codes."""
    errors = Errors.of_board(board)
    trials = min(_TOLERANCE_TRIALS, chunk_trials(board.array))
    figures = Evaluator(beam_model(board.array, beam, board, gains, errors)).run(0, 0, trials)
    return {
        **errors.model_dump(include={"gain_error_db", "phase_error_deg"}),
        "trials": trials,
        **summarise(figures),
    }


def _ideal(beam: Beam, board: Board | None) -> Complexes:
    return Problem(board, beam).ideal if board else beam.weights / np.abs(beam.weights).max()


def _realizations(study: Study) -> Iterator[_Realization]:
    for beam, quantizer, board in itertools.product(study.design.beams, study.quantizers, study.boards):
        if board is None or quantizer == INDEPENDENT:
            yield _Realization(beam, board, quantizer if board else None, None)
        else:
            spec = study.search.model_copy(update={"name": quantizer}).for_board(board)
            yield _Realization(beam, board, spec.name, spec)


def _describe(study: Study, realization: _Realization, frequency_hz: float | None) -> dict[str, Any]:
    parts = {part.kind: part for part in realization.board.parts} if realization.board else {}
    shifter = parts.get("phase-shifter")
    attenuator = parts.get("attenuator")
    words = parts.get("iq") or parts.get("fir")
    return {
        "name": realization.beam.name,
        "method": realization.beam.method,
        "quantizer": realization.quantizer,
        "steer_deg": realization.beam.aim.angles_deg(study.design.array),
        "frequency_hz": frequency_hz,
        "phase_bits": shifter and shifter.bits,
        "atten_bits": attenuator and attenuator.bits,
        "atten_step_db": attenuator and attenuator.step_db,
        "word_bits": words and words.bits,
        "trials": study.trials,
    }


def _search_codes(job: tuple[QuantizerSpec, Problem]) -> Ints:
    return quantize_beam(*job).codes


def _codes(
    realizations: list[_Realization], workers: Workers, checkpoint: Checkpoint, progress: Progress
) -> list[Ints | None]:
    """Of each realization: None where it has no hardware, and the rounded ones where none are chosen."""
    found: dict[int, Ints | None] = {}
    jobs = []
    for index, realization in enumerate(realizations):
        board = realization.board
        spec = realization.spec
        if board is None:
            found[index] = None
            continue
        problem = Problem(board, realization.beam)
        if spec is None:
            found[index] = problem.rounded
            continue
        problem.warn_if_out_of_reach()
        warn_of_short_delays([problem])
        key = digest(
            *_facts(board.array, problem.beam), problem.factors, board.parts, spec, board.calibration
        )
        codes = problem.rounded if spec.name == "round" else checkpoint.load(key, problem.rounded.shape)
        if codes is None:
            jobs.append(((index, key), (spec, problem)))
        else:
            found[index] = codes
    for (index, key), codes in workers.run(_search_codes, jobs, heavy=len(jobs) > 2):
        checkpoint.save(key, codes)
        found[index] = codes
        progress("Searching", len(found), len(realizations))
    return [found[index] for index in range(len(realizations))]


def _facts(array: Array, beam: Beam) -> tuple[Any, ...]:
    mask = beam.mask
    return (
        *(*array.signature, beam.weights, beam.kind, beam.steer, beam.aim, beam.nulls),
        *((mask.u, mask.level) if mask else ()),
    )


_last_evaluator: dict[str, Evaluator] = {}


def _run_chunk(job: tuple[str, TrialModel, int, int, int]) -> Floats:
    key, model, seed, chunk, trials = job
    evaluator = _last_evaluator.get(key)  # a worker mostly gets chunks of one case in a row
    if evaluator is None:
        _last_evaluator.clear()
        evaluator = Evaluator(model)
        _last_evaluator[key] = evaluator
    return evaluator.run(seed, chunk, trials)


def _run_trials(
    study: Study, models: list[TrialModel], workers: Workers, checkpoint: Checkpoint, progress: Progress
) -> Iterator[tuple[int, Floats]]:
    """Each case's figures, as soon as it is complete. Every case draws the same random numbers."""
    size = chunk_trials(study.design.array)
    seed = study.search.seed
    counts = [min(size, study.trials - start) for start in range(0, study.trials, size)]
    keys = [
        digest(
            *_facts(model.array, model.beam), model.gains, model.ideal_level, model.errors, model.steps, seed
        )
        for model in models
    ]
    unfinished: dict[int, dict[int, Floats]] = {}
    total = len(models) * len(counts)

    def file_key(index: int, chunk: int) -> str:
        return f"{keys[index]}-{chunk}-{counts[chunk]}"

    def pieces() -> Iterator[tuple[tuple[int, int], Floats]]:
        missing = []
        for index, chunk in itertools.product(range(len(models)), range(len(counts))):
            saved = checkpoint.load(file_key(index, chunk), (counts[chunk], len(FIGURES)))
            if saved is None:
                missing.append((index, chunk))
            else:
                yield (index, chunk), saved
        jobs = (
            ((index, chunk), (keys[index], models[index], seed, chunk, counts[chunk]))
            for index, chunk in missing
        )
        for place, figures in workers.run(_run_chunk, jobs, heavy=len(missing) >= _CHUNKS_WORTH_A_POOL):
            checkpoint.save(file_key(*place), figures)
            yield place, figures

    for done, ((index, chunk), figures) in enumerate(pieces(), 1):
        unfinished.setdefault(index, {})[chunk] = figures
        progress("Trials", done, total)
        if len(unfinished[index]) == len(counts):
            finished = unfinished.pop(index)
            yield index, np.concatenate([finished.pop(chunk) for chunk in range(len(counts))])


def _fewest_bits(cases: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The cheapest hardware that one method and quantizer make meet it at every angle and frequency."""
    keys = ("name", "method", "quantizer", *HARDWARE_KEYS)
    worst_yield: dict[tuple[Any, ...], float] = {}
    for case in cases:
        group = tuple(case[key] for key in keys)
        worst_yield[group] = min(
            worst_yield.get(group, 1.0), case["yield"]["value"] if case["meets"] else -1.0
        )
    options = [
        dict(zip(keys, group, strict=True)) | {"yield": value}
        for group, value in worst_yield.items()
        if value >= 0
    ]
    for option in options:
        option["total_bits"] = (
            (option["phase_bits"] or 0) + (option["atten_bits"] or 0) + 2 * (option["word_bits"] or 0)
        )
    return min(options, key=lambda option: (option["total_bits"], -option["yield"]), default=None)
