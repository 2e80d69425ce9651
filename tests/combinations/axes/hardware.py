"""The parts of a channel."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np

from tests.combinations import commands
from tests.combinations.axes.registry import value
from tests.combinations.unit import DESIGN_HZ, polar


def _part(case, name, **keys):
    case.files[name] = commands.as_toml({"format_version": 2, "name": name, **keys})
    return name


def _behind_shift_registers(case, *parts):
    case.board |= {"channel": {"parts": list(parts)}, "bus": {"behind": "shift-register"}}


@value("hardware")
def shifter_and_attenuator(case):
    _behind_shift_registers(case, "maps-010164", "pe4312")
    case.law = lambda codes, ratio: polar(-0.5 * codes[:, 1], -5.625 * codes[:, 0])


@value("hardware")
def three_phase_bits(case):
    _behind_shift_registers(case, _part(case, "shifter.toml", kind="phase-shifter", bits=3, step_deg=45))
    case.law = lambda codes, ratio: polar(0, 45 * codes[:, 0])


@value("hardware")
def measured_states(case):
    """A switched-line shifter, whose phases grow with frequency; and an attenuator that shifts the phase."""
    phase_deg = np.append(0, -22.5 * np.arange(1, 16) + case.rng.normal(0, 3, 15))
    gain_db = np.append(0, -case.rng.uniform(0, 1, 15))
    tables = [
        {
            "frequency_hz": ratio * DESIGN_HZ,
            "phase_deg": (ratio * phase_deg).tolist(),
            "gain_db": gain_db.tolist(),
        }
        for ratio in (0.9, 1.0, 1.1)
    ]
    own = {"phase_deg": phase_deg.tolist(), "gain_db": gain_db.tolist(), "by_frequency": tables}
    shifter = _part(case, "shifter.toml", kind="phase-shifter", bits=4, step_deg=-22.5, **own)
    shifts_deg = [0.8 * code for code in range(32)]
    attenuator = _part(case, "attenuator.toml", kind="attenuator", bits=5, step_db=1, phase_deg=shifts_deg)
    _behind_shift_registers(case, shifter, attenuator)
    case.law = lambda codes, ratio: polar(
        gain_db[codes[:, 0]] - codes[:, 1], ratio * phase_deg[codes[:, 0]] + 0.8 * codes[:, 1]
    )


@value("hardware")
def reflecting_cells(case):
    """One bit, as on the OpenSourceRIS: the states differ in gain, and their phases part with frequency."""
    gain_db = np.array([-3.3, 0.0])

    def phase_deg(ratio):
        return np.array([0.0, 172 + 400 * (ratio - 1)])

    tables = [
        {"frequency_hz": one * DESIGN_HZ, "phase_deg": phase_deg(one).tolist(), "gain_db": gain_db.tolist()}
        for one in (0.9, 1.0, 1.1)
    ]
    cell = _part(case, "cell.toml", kind="phase-shifter", bits=1, step_deg=180, by_frequency=tables)
    _behind_shift_registers(case, cell)
    case.law = lambda codes, ratio: polar(gain_db[codes[:, 0]], phase_deg(ratio)[codes[:, 0]])


@value("hardware")
def true_time_delay(case):
    """With no phase shifter. Its longer states lose more."""
    gain_db = -0.004 * np.arange(256)
    delay = _part(case, "delay.toml", kind="delay", bits=8, step_ps=3.5, gain_db=gain_db.tolist())
    _behind_shift_registers(case, delay, "pe4312")
    step_deg = -360 * DESIGN_HZ * 3.5e-12
    case.law = lambda codes, ratio: polar(
        gain_db[codes[:, 0]] - 0.5 * codes[:, 1], ratio * step_deg * codes[:, 0]
    )


@cache
def _adar1000_gains():
    """The measured gain law, from the part's file. The last state is off."""
    chip = tomllib.loads((Path(__file__).parents[3] / "boards/parts/adar1000.toml").read_text("utf-8"))
    return np.append(polar(chip["atten"]["gain_db"], 0), 0)


@value("hardware")
def adar1000(case):
    channels = [*range(case.count), -1, -1, -1]
    chips = [
        {"select": 0, "address": first // 4, "elements": channels[first : first + 4]}
        for first in range(0, case.count, 4)
    ]
    case.board |= {
        "channel": {"parts": ["adar1000"]},
        "bus": {"chips": chips, "amplifiers": {"kind": "none"}},
    }
    case.law = lambda codes, ratio: polar(0, 2.8125 * codes[:, 0]) * _adar1000_gains()[codes[:, 1]]


@value("hardware")
def iq_words(case):
    case.board["channel"] = {"word_bits": 8}
    case.tolerances |= {"state_gain_db": 0.0, "state_phase_deg": 0.0}
    case.law = lambda codes, ratio: (codes[:, 0] + 1j * codes[:, 1]) / 128


@value("quantizer")
def rounded_or_searched(case):
    pass


@value("quantizer")
def over_a_band(case):
    case.beam["bandwidth_hz"] = 0.04 * DESIGN_HZ
    case.shorten_search()


@value("quantizer")
def randomised(case):
    has_one_bit = "cell.toml" in case.files  # for which mean-zero is refused
    case.quantizer = str(case.rng.choice(["dither", "two-probable", *([] if has_one_bit else ["mean-zero"])]))


@value("quantizer")
def own_function(case):
    turn = polar(0, case.rng.uniform(0, 360))
    case.quantizer = lambda wanted, states, rng: states.nearest(turn * wanted)
