"""The quantization noise of a digital board's data path: from the bit-true model, and in closed form.

The input is a tone of half the full scale. Each input also has its own noise, uniform over one step, as a
receiver's thermal noise would give it: without that, channels in phase would all round alike. The error is
the bit-true output less that of exact arithmetic on the unrounded input, so it holds neither that noise nor
the error of the weights. With A the tone's amplitude in steps, a the elements' responses, and w the codes
over 2^shift, a receiver has

    SQNR = (A^2 / 2) |sum w a|^2 / (sum |w|^2 / 12 + 1 / 12)

whose two noise terms are the rounding of the samples and of the output.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hwbeam.base.numeric import FLOOR_DB, Complexes, Floats, Ints, phasor
from hwbeam.beams.studies.model import TrialModel, element_fields
from hwbeam.hardware.board import Board
from hwbeam.hardware.datapath import DataPath, to_fixed

TONE_LEVEL = 0.5  # of full scale: with its noise, the most that 2-bit samples hold
ROUNDING_VARIANCE = 1 / 12  # of an error that is uniform over one step
_SAMPLES = 16381  # a prime, so that no phase of the tone comes twice; the SQNR scatters by about 0.04 dB
_BASEBAND_CYCLES = 6257  # in those samples; near the golden section, which spreads the phases evenly
_BLOCK_VALUES = 2**20  # limits the memory that a large array takes
_QUARTER_TURNS = np.array([1, 1j, -1, -1j])


def with_datapath(board: Board, transmits: bool, keys: Mapping[str, int | None]) -> Board:
    """As if its file had these keys in [datapath], and its core this direction."""
    fpga = board.firmware.fpga.model_copy(update={"transmit": transmits})
    return replace(
        board,
        datapath_spec=board.datapath_spec.model_copy(update=keys),
        firmware=board.firmware.model_copy(update={"fpga": fpga}),
    )


def datapath_with(board: Board, transmits: bool, keys: Mapping[str, int | None]) -> DataPath:
    """Of a digital board. A key that is None gets its default."""
    path = with_datapath(board, transmits, keys).datapath
    assert path is not None
    return path


def output_variance(path: DataPath, codes: Ints) -> float:
    """Of the output's rounding, in its steps squared. Low bits that are 0 in every code add nothing."""
    common = int(np.gcd.reduce(codes, axis=None))
    fractions = 2**path.shift // math.gcd(common, 2**path.shift)
    return float(ROUNDING_VARIANCE * (1 - 1 / fractions**2))


def noise_gain(path: DataPath, codes: Ints) -> float:
    """A receiver's output power for white, independent noise at its inputs, each in its own steps."""
    return float(np.sum((codes / 2.0**path.shift) ** 2))


@dataclass(frozen=True, eq=False)
class _Form(ABC):
    """One form of the core, with one beam. Complex numbers are pairs, on the last axis."""

    path: DataPath
    codes: Ints
    responses: Complexes  # of the elements toward the beam; the strongest has a magnitude of 1
    cycles: int = _BASEBAND_CYCLES

    @property
    def history(self) -> int:
        """The earlier samples that an output depends on."""
        return 0

    @property
    def gains(self) -> Complexes:
        """Of each element at the tone's frequency, in steps of the output for a step of the input."""
        return _joined(self.codes) / 2.0**self.path.shift

    @abstractmethod
    def inputs(self, tone: Complexes) -> Floats: ...

    @abstractmethod
    def bit_true(self, samples: Ints) -> Ints: ...

    @abstractmethod
    def exact(self, inputs: Floats) -> Floats: ...

    def in_beam(self, outputs: Floats) -> Floats:
        return outputs

    def output_gains(self) -> Floats:
        """The tone's gain to each output."""
        return np.abs([self.gains @ self.responses])

    def noise_power(self) -> float:
        """In closed form, in one real number of the beam."""
        of_samples = ROUNDING_VARIANCE * noise_gain(self.path, self.codes)
        return of_samples + output_variance(self.path, self.codes)


class _WeightAndSum(_Form):
    def inputs(self, tone: Complexes) -> Floats:
        return _pairs(np.outer(tone, self.responses))

    def bit_true(self, samples: Ints) -> Ints:
        return self.path.weight_and_sum(self.codes, samples)

    def exact(self, inputs: Floats) -> Floats:
        return _pairs(_joined(inputs) @ self.gains)


class _Transmit(_Form):
    def inputs(self, tone: Complexes) -> Floats:
        return _pairs(tone)

    def bit_true(self, samples: Ints) -> Ints:
        return self.path.weight_and_split(self.codes, samples)

    def exact(self, inputs: Floats) -> Floats:
        return _pairs(np.outer(_joined(inputs), self.gains))

    def in_beam(self, outputs: Floats) -> Floats:
        return _pairs(_joined(outputs) @ self.responses)

    def output_gains(self) -> Floats:
        return np.abs(self.gains)

    def noise_power(self) -> float:
        """The one input's error is beamed as the signal is. The outputs' errors add in power.

        Weights that are equal but for quarter turns round alike, so their errors add in amplitude.
        """
        alike: dict[tuple[int, int], complex] = {}
        for weight, response in zip(_joined(self.codes), self.responses, strict=True):
            turned = [(int(one.real), int(one.imag)) for one in weight / _QUARTER_TURNS]
            first = min(turned)
            alike[first] = alike.get(first, 0) + response * _QUARTER_TURNS[turned.index(first)]
        of_outputs = sum(
            output_variance(self.path, np.array(codes)) * abs(response) ** 2
            for codes, response in alike.items()
        )
        return float(ROUNDING_VARIANCE * abs(self.gains @ self.responses) ** 2 + of_outputs)


class _FilterAndSum(_Form):
    @property
    def history(self) -> int:
        return int(self.codes.shape[1]) - 1

    @property
    def gains(self) -> Complexes:
        delays = _tone(self.cycles, -np.arange(self.history + 1))
        return np.asarray(self.codes @ delays / 2.0**self.path.shift)

    def inputs(self, tone: Complexes) -> Floats:
        return np.outer(tone, self.responses).real

    def bit_true(self, samples: Ints) -> Ints:
        return self.path.filter_and_sum(self.codes, samples)

    def exact(self, inputs: Floats) -> Floats:
        taps = self.codes / 2.0**self.path.shift
        filtered = [np.convolve(column, row) for column, row in zip(inputs.T, taps, strict=True)]
        return np.asarray(np.sum(filtered, axis=0)[: len(inputs)])


def noise_figures(
    board: Board, codes: Ints, model: TrialModel, seed: int
) -> tuple[dict[str, Any], dict[str, float]]:
    """What a case gains, and the closed forms of its two figures. `board` is at the case's frequency."""
    form = _form_of(board, codes, model)
    path = form.path
    amplitude = TONE_LEVEL * 2 ** (path.sample_bits - 1)
    signal_power = abs(amplitude * form.gains @ form.responses) ** 2 / 2
    noise_power, saturated = _simulate(form, amplitude, np.random.default_rng(seed))
    # A sinusoid of peak P is beyond L for 2 / pi arccos(L / P) of the time.
    limit = _limit(path)
    beyond = 2 / math.pi * np.arccos(limit / np.maximum(amplitude * form.output_gains(), limit))
    figures = {
        "sample_bits": path.sample_bits,
        "output_bits": path.output_bits,
        "shift": path.shift,
        "sqnr_db": _ratio_db(signal_power, noise_power),
        "saturation_probability": saturated,
    }
    theory = {
        "sqnr_db": _ratio_db(signal_power, form.noise_power()),
        "saturation_probability": float(beyond.mean()),
    }
    return figures, theory


def _form_of(board: Board, codes: Ints, model: TrialModel) -> _Form:
    path = board.datapath
    assert path is not None
    u, v = (np.array([cosine]) for cosine in model.gain_direction)
    fields = element_fields(model.array, u, v)[:, 0]
    # Where the elements have two polarizations, the wave has the one that the beam takes best.
    matched = (fields @ model.gains).conj() if len(fields) > 1 else np.ones(1)
    responses = matched @ fields * board.element_gains
    responses = responses / (np.abs(responses).max() or 1)
    if (band := board.array.band) is not None:
        cycles = round(_SAMPLES * band.frequency_hz / band.sample_rate_hz)
        return _FilterAndSum(path, codes, responses, min(max(cycles, 1), _SAMPLES // 2))
    return (_Transmit if board.firmware.fpga.transmit else _WeightAndSum)(path, codes, responses)


def _simulate(form: _Form, amplitude: float, rng: np.random.Generator) -> tuple[float, float]:
    """The error's power in one real number of the beam, and the share of the outputs that overflow."""
    path = form.path
    limit = _limit(path)
    half = 0.5 if path.rounding == "nearest" else 0
    block = max(1, _BLOCK_VALUES // len(form.codes))
    errors = []
    overflows = 0.0
    for start in range(0, _SAMPLES, block):
        stop = min(start + block, _SAMPLES)
        inputs = form.inputs(amplitude * _tone(form.cycles, np.arange(start - form.history, stop)))
        inputs = inputs + rng.uniform(-0.5, 0.5, inputs.shape)
        samples = to_fixed(inputs, path.sample_bits, 0)
        errors.append(form.in_beam(form.bit_true(samples) - form.exact(inputs))[form.history :])
        unlimited = form.exact(samples.astype(float))[form.history :] + half
        overflows += float(np.mean((unlimited < -limit) | (unlimited >= limit))) * (stop - start)
    # A constant offset, as `floor` leaves, is no noise.
    return float(np.concatenate(errors).var(axis=0).mean()), overflows / _SAMPLES


def _limit(path: DataPath) -> float:
    """Where the output saturates or the accumulator wraps, in steps of the output."""
    return float(2 ** (min(path.output_bits, path.accumulator_bits - path.shift) - 1))


def _tone(cycles: int, times: Ints) -> Complexes:
    return phasor(2 * math.pi * (cycles * times % _SAMPLES) / _SAMPLES)


def _pairs(values: Complexes) -> Floats:
    return np.stack([values.real, values.imag], axis=-1)


def _joined(pairs: Floats | Ints) -> Complexes:
    return np.asarray(pairs[..., 0] + 1j * pairs[..., 1])


def _ratio_db(signal_power: float, noise_power: float) -> float:
    if not (signal_power and noise_power):  # nothing comes through
        return FLOOR_DB
    return max(10 * math.log10(signal_power / noise_power), FLOOR_DB)
