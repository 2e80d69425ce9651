"""The testbench's inputs, and the outputs that the bit-true model gives for them."""

import math
from dataclasses import dataclass

import numpy as np

from hwbeam.base.numeric import Ints
from hwbeam.base.writing import MARK
from hwbeam.targets.fpga.core import Core

_BEATS = 96  # in each half of the test; enough to fill the output FIFO several times
_MOST_CLOCKS = 100_000  # in each half; Icarus Verilog takes some seconds for these
_LOADED_BEAMS = 2
# The bits of TUSER.
_CHANGE = 1 << 15
_BANK = 1 << 14
_SATURATED = 1 << 15
_TRIGGER_BEATS = 5
_PACKET_BEATS = 7


@dataclass(frozen=True)
class Vectors:
    first_beats: int  # these use the built-in table, and the rest use `codes`
    codes: Ints
    stimulus: list[int]
    expected: list[int]

    def files(self, core: Core) -> dict[str, str]:
        tag_bits = 16 * core.beams + 1
        contents = {
            "stimulus": ("{trigger, TLAST, TUSER, TDATA}", self.stimulus, core.input_bits + tag_bits + 1),
            "expected": ("{TLAST, TUSER, TDATA}", self.expected, core.output_bits + tag_bits),
            "codes": ("a code, by beam, element and number", self.codes.ravel().tolist(), 32),
        }
        return {
            f"{name}.mem": f"// {MARK}. Each line is {title}.\n"
            + "".join(f"{word % 2**bits:0{math.ceil(bits / 4)}X}\n" for word in words)
            for name, (title, words, bits) in contents.items()
        }


def vectors_for(core: Core, built_in: Ints) -> Vectors:
    """As templates/hdl/testbench.v.j2 plays them."""
    rng = np.random.default_rng(0)
    history = core.codes - 1 if core.is_filter else 0
    first_beats = max(4, min(max(_BEATS, len(built_in), history), _MOST_CLOCKS // core.steps))
    beats = first_beats + max(4, min(_BEATS, _MOST_CLOCKS // core.steps))
    times = core.samples_per_clock
    samples = _full_scale(rng, core.path.sample_bits, (beats, times, *core.input_shape))
    codes = _full_scale(rng, core.code_bits, (_LOADED_BEAMS, core.elements, core.codes))
    # Alike in sign, so that the sum is as large as it can be.
    codes[-1] = -(2 ** (core.code_bits - 1))
    samples[first_beats] = -(2 ** (core.path.sample_bits - 1))
    stimulus = []
    expected = []
    for beat in range(beats):
        is_first = beat < first_beats
        is_last = beat % _PACKET_BEATS == 0
        triggers = not is_first and (beat - first_beats + 1) % _TRIGGER_BEATS == 0
        if is_first:
            beams = (beat + np.arange(core.beams)) % len(built_in)
        elif beat == first_beats:
            beams = np.array([_LOADED_BEAMS - 1, *core.first_beams(_LOADED_BEAMS)[1:]])
        elif triggers:
            beams = (beams + 1) % _LOADED_BEAMS
        used = (built_in if is_first else codes)[beams]
        recent = samples[max(0, beat - history) : beat + 1].reshape(-1, *core.input_shape)
        outputs = core.model(used, recent)[-times:]
        saturated = core.saturates(used, recent)[-times:].any(axis=0)
        tags = beams + _BANK * (not is_first) + _SATURATED * saturated
        requests = (beams + _CHANGE) * is_first
        data_in = core.packed(samples[beat], core.path.sample_bits)
        data_out = core.packed(outputs, core.path.output_bits)
        stimulus.append(_sideband(2 * triggers + is_last, requests) << core.input_bits | data_in)
        expected.append(_sideband(is_last, tags) << core.output_bits | data_out)
    return Vectors(first_beats, codes, stimulus, expected)


def _full_scale(rng: np.random.Generator, bits: int, shape: tuple[int, ...]) -> Ints:
    """Half of them are at the two ends of the range."""
    return rng.integers(-(2**bits), 2**bits, shape).clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def _sideband(top: int, tags: Ints) -> int:
    """TUSER, with the bits of `top` above it."""
    return sum(int(field) << 16 * at for at, field in enumerate([*tags, top]))
