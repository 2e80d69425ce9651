"""The C routine against the Python model, and both against floating point."""

import subprocess

import numpy as np
import pytest

from hwbeam.base.errors import InputError
from hwbeam.base.operating import OperatingPoint
from hwbeam.targets.steering.data import Steering
from hwbeam.targets.steering.model import NO_TEMPERATURE, Request, Status, compute
from hwbeam.targets.table.image import check_codes, unpack_codes
from tests.steering import machines
from tests.steering.units import NAMES, UNITS


@pytest.fixture(scope="module")
def sanitized(tmp_path_factory):
    return machines.build_sanitized(tmp_path_factory.mktemp("steer"))


def test_the_c_equals_the_model_on_100_000_requests(sanitized):
    statuses = []
    for name, unit in UNITS.items():
        request = unit.requests(115_000 // len(UNITS), spoilt=0.1)
        found = machines.run_jobs(sanitized, [machines.job(unit.steering, request)])
        assert found == machines.modelled(unit.steering, request), name
        statuses += found[1 :: len(found) // len(request.mode)]
    assert statuses.count(Status.OK) > 100_000
    assert set(statuses) == set(Status) - {Status.BAD_DATA}


@pytest.mark.parametrize("name", ["ula8", "transceiver", "measured states", "long words", "solid"])
def test_the_c_equals_the_model_with_a_16_bit_int(name, tmp_path):
    unit = UNITS[name]
    request = unit.requests(30, spoilt=0.3)
    assert machines.run_on_avr(tmp_path, unit.steering, request) == machines.modelled(unit.steering, request)


@pytest.mark.parametrize(
    ("name", "cpu"),
    [
        ("ku64", "cortex-m4"),
        ("words", "cortex-m4"),
        ("one bit", "cortex-m4"),
        ("measured parts", "cortex-m0"),
    ],
)
def test_the_c_equals_the_model_on_a_cortex_m(name, cpu, tmp_path):
    unit = UNITS[name]
    request = unit.requests(30, spoilt=0.3)
    found = machines.run_on_arm(tmp_path, unit.steering, request, cpu)
    assert found == machines.modelled(unit.steering, request)
    if cpu == "cortex-m4":
        assert not subprocess.check_output(["arm-none-eabi-nm", "--undefined-only", tmp_path / "hwb_steer.o"])


def exact_weights(unit, request):
    """Each request's board, and what its channels should give, from the laws that made the calibration."""
    nominal = unit.nominal
    for hertz, theta_mdeg, phi_mdeg, centi, mode in machines.as_rows(request).tolist():
        point = OperatingPoint(hertz, ["rx", "tx"][mode], None if centi == NO_TEMPERATURE else centi / 100)
        board = unit.board.at(point) if unit.has_states else nominal.at(OperatingPoint(hertz))
        theta, phi = np.radians([theta_mdeg / 1000, phi_mdeg / 1000])
        toward = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        paths = nominal.array.xyz_wl @ toward * hertz / nominal.frequency_hz
        gain_db, phase_deg = unit.errors(hertz, point.mode, point.temperature_c)
        feed = board.array.feed_factors
        feed = feed if unit.beam["method"] != "uniform" else feed / abs(feed)
        errors = feed * 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
        weights = unit.taper.weights * np.exp(-2j * np.pi * paths) / errors
        weights[list(nominal.dead_elements)] = 0
        yield board, weights / abs(weights).max()


def state_gains(board, field):
    """By element and usable code."""
    part = board.channel.parts[field]
    measured = board.channel_errors and board.channel_errors.states.get(part.field_names[0])
    gain_db, phase_deg = map(np.array, (measured.gain_db, measured.phase_deg) if measured else part.states())
    gains = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    return np.broadcast_to(gains, (len(board.array), gains.shape[-1]))[:, : part.usable]


@pytest.mark.parametrize("name", [name for name in NAMES if UNITS[name].nominal.parts[0].kind != "iq"])
def test_phase_codes_are_the_nearest_and_amplitudes_within_half_a_step(name):
    unit = UNITS[name]
    elements = np.arange(len(unit.nominal.array))
    request = unit.requests(2000 // len(elements))
    ranks = []
    for codes, (board, wanted) in zip(
        compute(unit.steering.layout, request)[1], exact_weights(unit, request), strict=True
    ):
        is_on = abs(wanted) > 1e-6
        shifter = state_gains(board, 0)
        attenuator = state_gains(board, 1)[elements, codes[:, 1]] if codes.shape[1] > 1 else 1
        misses = abs(np.angle(shifter * np.conj(wanted / attenuator)[:, None]))
        ranks += (misses < misses[elements, codes[:, 0], None] - 1e-9).sum(axis=1)[is_on].tolist()
        if codes.shape[1] > 1:
            gains = abs(board.channel.gains(codes))
            error_db = 20 * np.log10(gains[is_on] / abs(wanted[is_on]))
            is_reachable = 20 * np.log10(abs(wanted[is_on])).clip(max=0) > 2 - board.channel.range_db
            is_reachable &= codes[is_on, 1] > 0
            widest_db = np.diff(np.sort(20 * np.log10(abs(state_gains(board, 1))))[:, 1:]).max()
            # The phase is chosen last, and its state's loss may differ from the one that was allowed for.
            widest_db += np.ptp(20 * np.log10(abs(shifter)))
            if is_reachable.any():
                assert np.ptp(error_db[is_reachable]) < widest_db + 0.02
                assert -widest_db / 2 - 0.5 < error_db[is_reachable].min() < widest_db / 2 + 0.01
            assert not gains[~is_on].any()
    assert np.mean(np.array(ranks) == 0) >= 0.99
    assert max(ranks) <= 1


@pytest.mark.parametrize("name", ["modulators", "words", "short words", "long words"])
def test_words_are_the_rounded_weights(name):
    unit = UNITS[name]
    request = unit.requests(60)
    step = 2.0 ** (1 - unit.nominal.parts[0].bits)
    for codes, (_, wanted) in zip(
        compute(unit.steering.layout, request)[1], exact_weights(unit, request), strict=True
    ):
        parts = np.column_stack([wanted.real, wanted.imag])
        if unit.frequencies_hz:  # between stored points, the common scale is interpolated too
            scale = np.linalg.norm(codes * step) / np.linalg.norm(parts)
            assert 0.94 < scale < 1.001
            parts *= scale
        allowed = step / 2 + (2e-3 if unit.frequencies_hz else 1e-4)
        assert abs(codes * step - parts.clip(max=1 - step)).max() < allowed


def test_each_range_has_its_own_refusal(sanitized):
    steering = UNITS["ula8"].steering
    good = {"frequency_hz": 2_520_000_000, "theta_mdeg": -45_000, "temperature_centi": 7000}
    changes = [
        ({}, Status.OK),
        ({"temperature_centi": NO_TEMPERATURE}, Status.OK),
        ({"theta_mdeg": -45_001}, Status.BAD_DIRECTION),
        ({"theta_mdeg": 60_001}, Status.BAD_DIRECTION),
        ({"phi_mdeg": 1}, Status.BAD_DIRECTION),
        ({"frequency_hz": 2_520_000_010}, Status.BAD_FREQUENCY),
        ({"frequency_hz": 2_450_000_000 + 2**33}, Status.BAD_FREQUENCY),
        ({"mode": 1}, Status.BAD_MODE),
        ({"temperature_centi": 7001}, Status.BAD_TEMPERATURE),
        ({"temperature_centi": -2001}, Status.BAD_TEMPERATURE),
    ]
    for change, status in changes:
        _, found, *codes = machines.run_jobs(sanitized, [machines.job(steering, Request(**good | change))])
        assert (found, set(codes) == {machines.UNTOUCHED}) == (status, status != Status.OK), change


def test_a_negative_theta_on_a_plane_is_half_a_turn_further_in_phi():
    request = Request(11_000_000_000, [-37_000, 37_000, -60_001], [20_000, 200_000, 0])
    status, codes = compute(UNITS["ku64"].steering.layout, request)
    assert status.tolist() == [Status.OK, Status.OK, Status.BAD_DIRECTION]
    assert np.mean(codes[0] == codes[1]) > 0.98


def damaged(data, rng):
    """Cut short, too long, or with bytes changed: most often those that give sizes."""
    yield from (data[:size] for size in (0, 1, 47, 48, len(data) - 1))
    yield data + b"\0"
    for at in range(48):
        yield from (data[:at] + bytes([value]) + data[at + 1 :] for value in {0, 255, data[at] ^ 1})
    for share in (0.02, 0.3, 1.0):
        for _ in range(15):
            copy = np.frombuffer(data, np.uint8).copy()
            start = rng.choice([48, 80])
            chosen = start + np.flatnonzero(rng.random(len(data) - start) < share)
            copy[chosen] = rng.integers(0, 256, len(chosen))
            yield copy.tobytes()


@pytest.mark.parametrize("name", ["ula8", "difference", "measured states", "short words", "10 bits"])
def test_damaged_data_stays_in_bounds_and_gives_codes_that_fit(sanitized, name):
    unit = UNITS[name]
    steering = unit.steering
    request = unit.requests(4)
    copies = list(damaged(steering.data, np.random.default_rng(1)))
    output = machines.run_jobs(sanitized, [machines.job(steering, request, data) for data in copies])
    answered = 0
    for data, found in zip(copies, np.frombuffer(output, np.uint8).reshape(len(copies), -1), strict=True):
        rows = found[1:].reshape(4, -1)
        assert (found[0] == 0) == (rows[:, 0] == Status.BAD_DATA).all()
        assert len(data) == len(steering.data) or found[0] == 0
        assert (rows[rows[:, 0] != Status.OK, 1:] == machines.UNTOUCHED).all()
        if (rows[:, 0] == Status.OK).any():
            check_codes(
                unpack_codes(rows[rows[:, 0] == Status.OK, 1:].tobytes(), steering.fields), steering.fields
            )
            answered += 1
        try:
            read = Steering(data)
        except InputError:
            continue
        if read.c_defines == steering.c_defines:
            assert machines.modelled(read, request) == found.tobytes()
    assert answered > 50
