"""A study: every combination of array, beam, quantizer, hardware, frequency and errors, over many trials."""

import itertools
import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes, Ints
from hwbeam.base.parallel import IN_PROCESS, Progress, Workers, no_progress
from hwbeam.beams.quantization.codes import quantize_beam, warn_of_short_delays
from hwbeam.beams.quantization.own_function import codes_from
from hwbeam.beams.quantization.quantizer import QuantizerFunction, QuantizerSpec, quantizer_keys
from hwbeam.beams.quantization.randomised import RandomRounding
from hwbeam.beams.quantization.rounding import Problem, has_one_phase_bit
from hwbeam.beams.studies.checkpoint import Checkpoint, digest
from hwbeam.beams.studies.chunks import Trials, facts_of, run_trials
from hwbeam.beams.studies.fewest_bits import ERROR_KEYS, fewest_bits, fewest_bits_of_each
from hwbeam.beams.studies.model import Choices, Errors, Steps, TrialModel, beam_model, ideal_gains, textbook
from hwbeam.beams.studies.noise import TONE_LEVEL, noise_figures, with_datapath
from hwbeam.beams.studies.statistics import summarise, yield_of
from hwbeam.beams.studies.trials import Evaluator, chunk_trials
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.hardware.board import Board

INDEPENDENT = "independent"  # in place of a quantizer: the textbook's independent, uniform errors
MAX_TRIALS = 10_000_000
MAX_CASES = 10_000
MAX_TOTAL_TRIALS = 1_000_000_000
_MAX_FREQUENCY_RATIO = 10  # further from the design frequency, the unit was surely mistyped
_UNIFORM_SIDELOBE_DB = 14  # just past the 13.3 dB of a long uniform line
_DRAWS_FOR_A_MEAN = 32  # of a user's function; the mean only marks out the main lobe and its peak


@dataclass(frozen=True, eq=False)
class Study:
    """The cases of one array."""

    design: IdealBeams
    boards: Sequence[Board | None]  # None: no quantization
    quantizers: Sequence[str | QuantizerFunction | None]
    search: QuantizerSpec  # the seed and the search's settings
    errors: Sequence[Errors]
    trials: int
    design_frequency_hz: float | None = None
    frequencies_hz: Sequence[float] = ()
    require_sidelobe_db: float | None = None  # positive
    require_yield: float = 0.95
    elements: int | list[int] | None = None  # as they were asked for; by default, the array's count
    widths: Sequence[dict[str, int]] = ()  # keys of [datapath]; with any, each case gets its SQNR
    transmits: bool = False  # the form of that data path

    @property
    def cases_per_beam(self) -> int:
        lists = (self.boards, self.quantizers, self.errors)
        return math.prod(map(len, lists)) * max(1, len(self.frequencies_hz)) * max(1, len(self.widths))

    def __post_init__(self) -> None:
        require_range("the number of trials", self.trials, 1, MAX_TRIALS)
        require_range("the required yield", self.require_yield, 0, 1)
        for frequency_hz in () if self.design.array.band else self.frequencies_hz:
            require_range(
                "a frequency over the design frequency",
                frequency_hz / (self.design_frequency_hz or 1),
                1 / _MAX_FREQUENCY_RATIO,
                _MAX_FREQUENCY_RATIO,
            )


def check_size(cases: int, trials: int) -> None:
    if cases * trials > MAX_TOTAL_TRIALS:
        raise InputError(
            f"{cases} cases of {trials} trials pass the limit of {MAX_TOTAL_TRIALS:,} trials in all"
        )
    if cases > MAX_CASES:
        raise InputError(f"the study has {cases} cases, and the limit is {MAX_CASES}; shorten a list")


@dataclass(frozen=True, eq=False)
class _Realization:
    """One beam on one kind of hardware, with one quantizer."""

    beam: Beam
    board: Board | None
    quantizer: str | None
    spec: QuantizerSpec | None  # None where no codes are chosen


def run_study(
    studies: Sequence[Study],
    checkpoint: Checkpoint,
    workers: Workers = IN_PROCESS,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """The JSON document of studies that differ in the array alone."""
    first = studies[0]
    realizations = [list(_realizations(study)) for study in studies]  # so that a refusal comes at once
    _warn_of_misleading_setups(first, realizations[0])
    cases = []
    for study, its_own in zip(studies, realizations, strict=True):
        cases += _run_cases(study, its_own, checkpoint, workers, progress)
    sizes = {key: {case[key] for case in cases} for key in ERROR_KEYS}
    document: dict[str, Any] = {
        "errors": {key: min(values) if len(values) == 1 else None for key, values in sizes.items()},
        "seed": first.search.seed,
        "design_frequency_hz": first.design_frequency_hz,
        "cases": cases,
    }
    if first.widths:
        document["datapath"] = {"transmit": first.transmits, "tone_dbfs": 20 * math.log10(TONE_LEVEL)}
    if first.require_sidelobe_db is None:
        return document
    fewest = fewest_bits(cases)
    return document | {
        "requirement": {"peak_sidelobe_db": -first.require_sidelobe_db, "yield": first.require_yield},
        "fewest_bits": fewest,
        "fewest_bits_of_each": fewest_bits_of_each(cases),
        "passed": fewest is not None,
    }


def _run_cases(
    study: Study,
    realizations: list[_Realization],
    checkpoint: Checkpoint,
    workers: Workers,
    progress: Progress,
) -> list[dict[str, Any]]:
    codes = _codes(realizations, workers, checkpoint, progress)
    _warn_of_mirror_beam(realizations, codes)
    for board in filter(None, study.boards):
        board.warn_if_out_of_band(study.frequencies_hz)
    frequencies_hz: Sequence[float | None] = [*study.frequencies_hz] or [study.design_frequency_hz]
    cases = []
    runs = []
    noises = []
    for realization, its_codes in zip(realizations, codes, strict=True):
        for frequency_hz in frequencies_hz:
            run = _trials_of(study, realization, its_codes, frequency_hz)
            noise = _noise_of(study, realization.board, its_codes, run.model, frequency_hz)
            for errors in study.errors:
                noises.append(noise)
                cases.append(_describe(study, realization, frequency_hz) | errors.model_dump())
                runs.append(replace(run, model=replace(run.model, errors=errors)))
    size = chunk_trials(study.design.array)
    for index, figures in run_trials(
        runs, study.trials, size, study.search.seed, workers, checkpoint, progress
    ):
        case = cases[index]
        model = runs[index].model
        case |= summarise(figures)
        theory = Evaluator(model).theory()
        case["theory"] = dict.fromkeys(theory) if runs[index].own_gains else theory
        has_textbook = case["phase_bits"] and model.beam.kind == "pencil"
        case["textbook"] = textbook(model.beam.weights, case["phase_bits"]) if has_textbook else None
        if study.require_sidelobe_db is not None:
            case["yield"] = yield_of(figures, study.require_sidelobe_db)
            case["meets"] = case["yield"]["value"] >= study.require_yield
    if not study.widths:
        return cases
    # The widths change no pattern, so they share their case's trials.
    return [
        deepcopy(case) | figures | {"theory": case["theory"] | theory}
        for case, noise in zip(cases, noises, strict=True)
        for figures, theory in noise
    ]


def _noise_of(
    study: Study, board: Board | None, codes: Ints | None, model: TrialModel, frequency_hz: float | None
) -> list[tuple[dict[str, Any], dict[str, float]]]:
    """For each of the study's widths."""
    if not study.widths or board is None or codes is None:
        return []
    tuned = board.at_frequency(frequency_hz)
    return [
        noise_figures(with_datapath(tuned, study.transmits, widths), codes, model, study.search.seed)
        for widths in study.widths
    ]


def _warn_of_misleading_setups(study: Study, realizations: Sequence[_Realization]) -> None:
    """Of studies whose answer is right, but not to the question that was meant."""
    beams = study.design.beams
    boards = [board for board in study.boards if board]
    is_drawn = INDEPENDENT in study.quantizers or any(one.spec and one.spec.draws for one in realizations)
    if list(study.errors) == [Errors()] and not is_drawn and not study.widths:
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


def _warn_of_mirror_beam(realizations: Sequence[_Realization], codes: Sequence[Ints | None]) -> None:
    """Of the first one, which the study counts as a sidelobe."""
    for realization, its_codes in zip(realizations, codes, strict=True):
        board = realization.board
        beam = realization.beam
        if board is None or its_codes is None or realization.spec is None or not has_one_phase_bit(board):
            continue
        if beam.kind != "pencil" or beam.method == "weights":
            continue
        from hwbeam.beams.quantization.one_bit import mirror_beam_notice  # few boards have one bit

        if notice := mirror_beam_notice(
            board.array, board, beam.steer, Problem(board, beam).gains(its_codes)
        ):
            warn(notice)
            return


def _trials_of(
    study: Study, realization: _Realization, codes: Ints | None, frequency_hz: float | None
) -> Trials:
    """With no errors yet. The codes are those of the design frequency; the board is at `frequency_hz`."""
    beam = realization.beam
    board = realization.board
    spec = realization.spec
    ratio = frequency_hz / study.design_frequency_hz if frequency_hz and study.design_frequency_hz else 1.0
    if board is None or codes is None:
        model = beam_model(study.design.array, beam, None, ideal_gains(beam, None), Errors())
        return Trials(replace(model, array=model.array.scaled(ratio), frequency_ratio=ratio))
    if beam.taps is not None:
        return Trials(_broadband_model(realization, board, frequency_hz))
    tuned = board.at_frequency(frequency_hz)
    problem = Problem(board, beam)
    model = beam_model(study.design.array, beam, board, problem.ideal, Errors())
    model = replace(model, array=tuned.array, frequency_ratio=ratio)

    def change_of(codes: Ints) -> Complexes | float:
        """The factor on each element's gain, from the design frequency to this one."""
        if tuned is board:
            return 1.0
        at_design = board.gains(codes)
        return np.divide(tuned.gains(codes), at_design, out=np.ones_like(at_design), where=at_design != 0)

    if spec is None:
        # The textbook's quantizer scatters about the ideal weights, which hold the calibration's correction.
        gains = problem.ideal * (board.element_gains != 0) * change_of(codes)
        return Trials(replace(model, gains=gains, steps=Steps.of_board(board)))
    if not spec.searches:
        problem = problem.to_round

    def gains_of(codes: Ints) -> Complexes:
        return problem.gains(codes) * change_of(codes)

    if (function := spec.function) is not None:

        def own_gains(rng: np.random.Generator, trials: int) -> Complexes:
            return gains_of(np.array([codes_from(function, problem, rng) for _ in range(trials)]))

        draws = own_gains(np.random.default_rng(spec.seed), min(study.trials, _DRAWS_FOR_A_MEAN))
        # A common phase changes no pattern, but draws that differ by one would cancel in their mean.
        draws *= np.exp(-1j * np.angle(draws @ problem.ideal.conj()))[:, None]
        return Trials(replace(model, gains=draws.mean(axis=0)), own_gains)
    if spec.draws:
        rounding = RandomRounding.of(spec.label, problem)
        choices = Choices(gains_of(rounding.others) - gains_of(codes), rounding.chances)
        return Trials(replace(model, gains=gains_of(codes) + choices.mean, choices=choices))
    return Trials(replace(model, gains=gains_of(codes)))


def _broadband_model(realization: _Realization, board: Board, frequency_hz: float | None) -> TrialModel:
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
    model = beam_model(tuned.array, beam, tuned, tuned.gains(Problem(tuned, beam).rounded), Errors())
    return replace(model, frequency_ratio=(tuned.frequency_hz or 1) / (board.frequency_hz or 1))


def _realizations(study: Study) -> Iterator[_Realization]:
    for beam, quantizer, board in itertools.product(study.design.beams, study.quantizers, study.boards):
        if board is None or quantizer == INDEPENDENT:
            yield _Realization(beam, board, INDEPENDENT if board else None, None)
        else:
            spec = study.search.model_copy(update=quantizer_keys(quantizer)).for_board(board)
            yield _Realization(beam, board, spec.label, spec)


def _describe(study: Study, realization: _Realization, frequency_hz: float | None) -> dict[str, Any]:
    parts = {part.kind: part for part in realization.board.parts} if realization.board else {}
    shifter = parts.get("phase-shifter")
    attenuator = parts.get("attenuator")
    words = parts.get("iq") or parts.get("fir")
    asked_db = realization.beam.asked_sidelobe_db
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
        "elements": study.elements or len(study.design.array),
        "sidelobe_db": -asked_db if asked_db else realization.beam.design_level_db,
    }


def _search_codes(job: tuple[QuantizerSpec, Problem]) -> Ints:
    return quantize_beam(*job).codes


def _codes(
    realizations: list[_Realization], workers: Workers, checkpoint: Checkpoint, progress: Progress
) -> list[Ints | None]:
    """Of each realization: None without hardware, and the rounded ones where no search chooses them."""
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
        if not spec.searches:
            is_plain = spec.draws or spec.bandwidth_hz is None
            found[index] = problem.to_round.rounded if is_plain else quantize_beam(spec, problem).codes
            continue
        key = digest(
            *facts_of(board.array, problem.beam), problem.factors, board.parts, spec, board.calibration
        )
        codes = checkpoint.load(key, problem.rounded.shape)
        if codes is None:
            jobs.append(((index, key), (spec, problem)))
        else:
            found[index] = codes
    for (index, key), codes in workers.run(_search_codes, jobs, heavy=len(jobs) > 2):
        checkpoint.save(key, codes)
        found[index] = codes
        progress("Searching", len(found), len(realizations))
    return [found[index] for index in range(len(realizations))]
