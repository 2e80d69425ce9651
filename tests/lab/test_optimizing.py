"""`optimize`, judged by the true field of surfaces that share no code with it."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.lab.fitting.path_model import PathModel
from hwbeam.lab.optimizing import fitted_search
from hwbeam.lab.optimizing.choice import strongest, weakest
from tests.lab.surface import SCALE, Surface, decibels

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")
TWO_BITS = {"states_deg": (0, 70, 165, 250), "state_error": 0.05}


def optimized(surface, readings, **options):
    cells, states = surface.fields.shape
    board = hwbeam.make_board(cells, phase_bits=int(np.log2(states)), phase_only=True)
    return hwbeam.optimize(surface, board=board, readings=readings, **{"detector": surface} | options)


def has_warning(result, words):
    return any(words in text for text in result.warnings)


@pytest.mark.parametrize("seed", range(5))
def test_the_strongest_choice_is_that_of_trying_them_all(seed):
    rng = np.random.default_rng(seed)
    fields = rng.normal(size=(5, 4, 2)) @ [1, 1j]
    direct = 3 * complex(*rng.normal(size=2))
    best = max(abs(direct + sum(one)) for one in itertools.product(*fields))
    assert abs(direct + fields[range(5), strongest(fields, direct)].sum()) == pytest.approx(best)


def test_a_null_that_no_single_change_approaches_is_found_by_a_pair():
    fields = np.array([[0, 5 + 1j], [0, -6 - 1j], [0, 9j], [0, -7j]])
    chosen = weakest(fields, 1, np.zeros(4, int), np.zeros((4, 2)), np.random.default_rng(0))
    assert chosen.tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize(
    "kind",
    [{}, {"direct": 0}, {"direct": 10}, {"states_deg": (0, 92), "state_error": 0.2}, TWO_BITS],
    ids=str,
)
def test_six_readings_a_cell_find_the_most_power(kind):
    surface = Surface(32, **kind)
    before_db = surface.level_db
    result = optimized(surface, 192)
    assert surface.level_db > surface.best_db - 0.2
    assert result.gain_db == pytest.approx(surface.level_db - before_db, abs=0.25)
    assert np.array_equal(result.codes, surface.applied)
    assert (result.method, result.readings, result.warnings) == ("fit", surface.count, [])
    assert surface.count <= 192


@pytest.mark.parametrize("kind", [{}, {"floor_db": -40}, TWO_BITS], ids=str)
def test_a_null_gains_25_db(kind):
    surface = Surface(40, **kind)
    before_db = surface.level_db
    result = optimized(surface, 240, minimize=True)
    assert surface.level_db < before_db - 25
    assert result.gain_db < -25


def test_a_fit_that_overshoots_at_the_null_does_not_choose_the_codes():
    surface = Surface(64, 204, **TWO_BITS)
    before_db = surface.level_db
    optimized(surface, 384, minimize=True, detector=surface.read)
    assert surface.level_db < before_db - 30


def test_a_direct_path_that_cannot_be_cancelled_is_opposed():
    surface = Surface(16, direct=6)
    optimized(surface, 128, minimize=True)
    surface_db = surface.level_db
    against = (surface.fields / surface.direct).real.min(axis=1).sum()
    assert surface_db < decibels(abs(surface.direct) * (1 + against)) + 0.3


def test_drift_and_a_burst_of_interference_cost_nothing():
    surface = Surface(32)
    surface.drift_db = -3 / 256
    surface.faults = {20: 10.0, 170: 0.01}
    optimized(surface, 256)
    assert surface.level_db > surface.best_db - 0.2


@pytest.mark.parametrize("minimize", [False, True])
def test_a_small_budget_flips_cells_and_says_so(minimize):
    surface = Surface(64)
    before_db = surface.level_db
    result = optimized(surface, 128, minimize=minimize)
    assert result.method == "flip"
    assert has_warning(result, "too small for a fit of 64 channels, which needs 192")
    assert surface.level_db < before_db - 10 if minimize else surface.level_db > surface.best_db - 2


@pytest.mark.parametrize("readings", [1, 2, 3, 4, 5, 15, 16, 25, 26, 27])
@pytest.mark.parametrize("minimize", [False, True])
def test_no_budget_is_exceeded_and_none_ends_worse(readings, minimize):
    surface = Surface(6, readings)
    before_db = surface.level_db
    optimized(surface, readings, minimize=minimize)
    assert surface.count <= readings
    assert (surface.level_db - before_db) * (-1 if minimize else 1) >= 0


def test_averaging_counts_against_the_budget():
    Path("bench.toml").write_text("format_version = 1\n[detector]\naverages = 3\n")
    surface = Surface(8)
    assert optimized(surface, 122, bench="bench.toml").readings == surface.count == 120
    with pytest.raises(hwbeam.InputError, match="at least 3, as the bench file averages 3"):
        optimized(surface, 2, bench="bench.toml")


@pytest.mark.parametrize("readings", [24, 64])
def test_the_best_codes_are_not_given_up_for_noise(readings):
    surface = Surface(16, noise_db=0.5)
    surface.applied = surface.best_codes
    result = optimized(surface, readings)
    assert np.array_equal(surface.applied, surface.best_codes)
    assert (result.improved, result.gain_db) == (False, 0)
    assert has_warning(result, "no codes were shown to be better")


@pytest.mark.parametrize("floor_db", [-40, -np.inf])
@pytest.mark.parametrize("minimize", [False, True])
def test_a_source_that_is_off_is_an_error(floor_db, minimize):
    surface = Surface(12, floor_db=floor_db)
    surface.source = 0
    surface.applied[::3] = 1
    first = surface.applied.copy()
    with pytest.raises(hwbeam.RequirementError, match="check that the source is on"):
        optimized(surface, 96, minimize=minimize)
    assert np.array_equal(surface.applied, first)


@pytest.mark.parametrize(("readings", "minimize", "stop"), [(96, False, 60), (96, True, 75), (30, False, 28)])
def test_an_interrupted_run_resumes_with_no_reading_lost(readings, minimize, stop):
    whole, broken = Surface(16), Surface(16)
    for surface in (whole, broken):
        surface.applied[::3] = 1
    first = whole.applied.copy()
    optimized(whole, readings, minimize=minimize, store=None)
    broken.faults = {stop: KeyboardInterrupt()}
    with pytest.raises(KeyboardInterrupt):
        optimized(broken, readings, minimize=minimize)
    assert np.array_equal(broken.applied, first)
    document = optimized(broken, readings, minimize=minimize).to_dict()
    assert (document["resumed_readings"], document["readings"], broken.count) == (stop, readings, readings)
    assert broken.level_db < -15 if minimize else broken.level_db > whole.level_db - 0.1
    assert optimized(broken, readings, minimize=minimize).to_dict()["resumed_readings"] == 0


def test_a_resumed_run_keeps_its_readings_and_its_start_when_all_else_has_changed(monkeypatch):
    """As after a kill, which leaves a probe applied, and with other probes and another level."""
    surface = Surface(16)
    before_db = surface.level_db
    surface.faults = {60: RuntimeError("the meter is unplugged")}
    with pytest.raises(RuntimeError):
        optimized(surface, 128)
    surface.applied = 1 - surface.applied
    surface.source = 2.0
    monkeypatch.setattr(fitted_search, "_LEANING_SHARE", 0.6)
    result = optimized(surface, 128)
    assert surface.count == 128
    assert surface.level_db > surface.best_db - 0.2
    assert result.to_dict()["before_db"] == pytest.approx(before_db + decibels(2 * SCALE), abs=0.2)


def interrupted(surface, readings, stop, **options):
    surface.faults = {stop: KeyboardInterrupt()}
    with pytest.raises(KeyboardInterrupt):
        optimized(surface, readings, **options)
    surface.count = 0


@pytest.mark.parametrize("readings", [46, 96])
def test_readings_of_other_paths_are_not_resumed(readings):
    """Two functions have the same name, so only their readings tell them apart."""
    surface = Surface(16)
    interrupted(surface, readings, readings * 2 // 3, detector=surface.read)
    surface.fields = Surface(16, seed=1).fields
    result = optimized(surface, readings, detector=surface.read)
    assert has_warning(result, "now give other readings")
    assert (result.to_dict()["resumed_readings"], result.readings, surface.count) == (0, readings, readings)
    assert surface.level_db > surface.best_db - 1


def test_readings_of_a_detector_with_another_name_or_frequency_are_not_resumed():
    Path("harmonic.toml").write_text("format_version = 1\n[detector]\nfrequency_hz = 2e9\n")
    surface = Surface(8)
    interrupted(surface, 20, 9)
    assert optimized(surface, 20, bench="harmonic.toml").to_dict()["resumed_readings"] == 0
    surface.name = "the second receiver"
    assert optimized(surface, 20).to_dict()["resumed_readings"] == 0
    del surface.name
    assert optimized(surface, 20).to_dict()["resumed_readings"] == 9


def test_better_codes_applied_since_an_interruption_are_not_given_up():
    surface = Surface(32)
    interrupted(surface, 30, 10)
    surface.applied = surface.best_codes
    assert not optimized(surface, 30).improved
    assert np.array_equal(surface.applied, surface.best_codes)


def test_two_interruptions_share_one_budget():
    surface = Surface(16)
    interrupted(surface, 96, 30)
    interrupted(surface, 96, 25)
    assert optimized(surface, 96).readings == 30 + 25 + surface.count == 96


@pytest.mark.parametrize("minimize", [False, True])
def test_a_fit_that_fails_is_named_and_a_simpler_search_takes_over(minimize, monkeypatch):
    surface = Surface(48)
    before_db = surface.level_db
    wrong = np.random.default_rng(1).normal(size=(48, 2)) @ [1, 1j]
    monkeypatch.setattr(PathModel, "paths", wrong)
    result = optimized(surface, 144, minimize=minimize)
    assert has_warning(result, "did not predict new readings")
    assert surface.level_db < before_db - 15 if minimize else surface.level_db > surface.best_db - 1


@pytest.mark.parametrize("minimize", [False, True])
def test_flipping_tells_a_source_that_is_off(minimize):
    surface = Surface(64, floor_db=-40)
    surface.source = 0
    with pytest.raises(hwbeam.RequirementError, match="check that the source is on"):
        optimized(surface, 160, minimize=minimize)
    assert not surface.applied.any()


@pytest.mark.parametrize("seed", range(4))
def test_heavy_noise_at_the_best_codes_is_not_taken_for_a_source_that_is_off(seed):
    surface = Surface(12, seed, direct=1, noise_db=2.5)
    surface.applied = surface.best_codes
    optimized(surface, 144)
    assert surface.level_db > surface.best_db - 0.5


@pytest.mark.parametrize(("readings", "least_noticed"), [(3, 0), (8, 0), (20, 0), (50, 22)])
def test_no_gain_is_claimed_from_noise(readings, least_noticed):
    noticed = 0
    for seed in range(25):
        surface = Surface(24, seed, floor_db=-40)
        surface.source = 0
        try:
            assert not optimized(surface, readings, minimize=seed % 2, store=None).improved
        except hwbeam.RequirementError:
            noticed += 1
    assert noticed >= least_noticed


def test_a_budget_with_one_pair_to_check_keeps_its_gain():
    surfaces = [Surface(20, seed) for seed in range(300, 340)]
    assert sum(optimized(surface, 15, store=None).improved for surface in surfaces) >= 35


def test_a_budget_with_no_check_does_not_blame_the_source():
    result = optimized(Surface(20), 3)
    assert has_warning(result, "leaves no readings to compare")
    assert not has_warning(result, "source")


@pytest.mark.parametrize("stop", [90, 92, 95])
def test_a_last_check_that_resumes_against_other_codes_keeps_the_budget(stop):
    surface = Surface(40)
    interrupted(surface, 96, stop)
    surface.applied = np.arange(40)[:, None] % 2
    own = surface.applied.copy()
    before_db = surface.level_db
    if stop == 95:  # one reading compares nothing
        with pytest.raises(hwbeam.RequirementError, match="interrupted in its last check"):
            optimized(surface, 96)
        assert np.array_equal(surface.applied, own)
    else:
        result = optimized(surface, 96)
        assert result.improved
        assert result.gain_db == pytest.approx(surface.level_db - before_db, abs=0.4)
    assert stop + surface.count == 96


def test_restart_takes_the_readings_again():
    surface = Surface(8)
    surface.faults = {9: KeyboardInterrupt()}
    with pytest.raises(KeyboardInterrupt):
        optimized(surface, 20)
    optimized(surface, 20, restart=True)
    assert surface.count == 29


def test_a_backend_with_no_read_back_is_not_left_on_a_probe():
    surface = Surface(8)
    surface.codes = None
    surface.faults = {9: OSError("the meter is unplugged")}
    with (
        pytest.warns(hwbeam.HwbeamWarning, match="cannot say which codes"),
        pytest.raises(OSError, match="meter"),
    ):
        optimized(surface, 48, detector=surface.read)
    assert not surface.applied.any()


@pytest.mark.parametrize(
    "hardware",
    [
        {"atten_bits": 5},
        {"word_bits": 12},
        {"phase_bits": 5, "atten_bits": 5},
        {"delay_bits": 6, "delay_step_ps": 5, "phase_only": True},
    ],
    ids=str,
)
def test_other_kinds_of_channel(hardware):
    board = hwbeam.make_board(5, frequency_hz=10e9, **hardware)
    paths = np.array([1, -0.8 + 0.3j, 0.5j, 0.7 - 0.6j, -0.4 - 0.9j])
    unit = Surface(5)
    unit.applied = board.channel.nearest(np.ones(5, complex))

    def field():
        return abs(0.6 + board.gains(unit.applied) @ paths)

    before = field()
    hwbeam.optimize(unit, board=board, detector=field, readings=50)
    most = 0.6 + np.abs(paths).sum()
    if board.exact == "phase":
        most = max(abs(0.6 + paths @ one) for one in itertools.product([1, 10 ** (-15.5 / 20)], repeat=5))
    assert decibels(field() / most) > -0.2
    hwbeam.optimize(unit, board=board, detector=field, readings=60, minimize=True)
    assert decibels(field() / before) < -20


def test_the_stored_table_stays_and_the_saved_one_claims_no_pattern(monkeypatch, tmp_path):
    port = f"sim://?state={tmp_path}/sim&source=20&unit=raw"
    stored = hwbeam.flash("ula6", steer_deg=[-30, -10], quantizer="round", port=port, measure=False).table
    hwbeam.select(1, port=port, every_ms=1000)
    result = hwbeam.optimize(port, board="ula6", readings=48)
    assert has_warning(result, "now holds the new codes")
    with hwbeam.connect(port, "ula6") as device:
        assert np.array_equal(device.codes(), result.codes)
        assert (device.read(), device.state().stepping) == (stored, "hold")
    result.write(table="room.hwbt")

    monkeypatch.setenv("HWBEAM_CALIBRATIONS", "another computer")
    flashed = hwbeam.flash("ula6", table="room.hwbt", port=port)
    assert np.array_equal(flashed.table.codes[0], result.codes)
    for one in (flashed, hwbeam.verify(port, board="ula6")):
        assert (one.passed, one.verified) == (True, "readback")
        assert one.to_dict()["beams"][0]["quantized"]["metrics"] == {}
        assert "no pattern is predicted" in str(one)
    assert "<svg" not in flashed.report("flash.html").read_text(encoding="utf-8")
    assert hwbeam.select(0, port=port).active_beam == 0
    with pytest.raises(hwbeam.InputError, match="have no direction"):
        hwbeam.select(port=port, steer_deg=20, board="ula6")
    for demand in ({"require_sidelobe_db": 10}, {"require_measured": True}):
        with pytest.raises(hwbeam.InputError, match="no pattern is predicted"):
            hwbeam.flash("ula6", table="room.hwbt", port=port, **demand)
    assert not stored.is_optimized


@pytest.mark.parametrize("mode", ["rx", "tx"])
@pytest.mark.parametrize("faults", [{}, {30: KeyboardInterrupt()}], ids=["whole", "interrupted"])
def test_it_transmits_only_if_asked_and_only_while_it_measures(mode, faults):
    modes = []
    with hwbeam.connect("sim://?source=20", "adar16-tr") as device:

        def read():
            if fault := faults.get(len(modes)):
                raise fault
            modes.append(device.state().mode)
            return 10 ** (device.detector_db() / 20)

        first = device.codes()
        try:
            result = hwbeam.optimize(device, detector=read, readings=40, mode=mode)
        except KeyboardInterrupt:
            assert np.array_equal(device.codes(), first)
        else:
            assert result.improved
            assert (result.table.modes, result.to_dict()["applied"]) == ((mode,), mode == "rx")
        assert (set(modes), device.state().mode) == ({mode}, "rx")


def test_refusals_come_before_any_reading():
    surface = Surface(8)
    for readings in (0, -5):
        with pytest.raises(hwbeam.InputError, match="must be at least 1"):
            optimized(surface, readings)
    Path("gated.toml").write_text("format_version = 4\n[detector]\ngate_span_hz = 1e9\n")
    with pytest.raises(hwbeam.InputError, match="gate in time"):
        optimized(surface, 48, bench="gated.toml")
    assert surface.count == 0
