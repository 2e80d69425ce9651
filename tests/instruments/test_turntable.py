"""Where broadside is, judged by the simulated table's true angle."""

import _thread
import re
from pathlib import Path

import numpy as np
import pytest

from hwbeam.app.cli import run
from hwbeam.devices.instruments.console import Console
from hwbeam.devices.sim.turntable import GREETING
from tests.instruments.lab import FLASH

STEPS = "step_deg = 6\n"
SCAN = [*range(-90, 91, 6), 0]


def interrupt():
    _thread.interrupt_main()


def after_each_exchange(lab, monkeypatch, react):
    """`react` gets what the table heard, and may return more for it to say."""
    exchange = lab.turntable.exchange
    monkeypatch.setattr(lab.turntable, "exchange", lambda data: exchange(data) + (react(data) or "").encode())


@pytest.fixture
def visited(lab, monkeypatch):
    angles, turn = [], lab.radio.turn

    def note(theta_deg, phi_deg):
        angles.extend([theta_deg] * (theta_deg != (angles or [0])[-1]))
        turn(theta_deg, phi_deg)

    monkeypatch.setattr(lab.radio, "turn", note)
    return angles


@pytest.mark.parametrize(("offset", "in_inches"), [(5, False), (20, True)])
def test_a_stored_work_offset_moves_nothing(cli, lab, visited, offset, in_inches):
    lab.turntable.stored_offset[0], lab.turntable.reports_inches = offset, in_inches
    lab.turntable.modes = {"units": 20, "distance": 91}
    result = cli(FLASH, *lab.options(turning=STEPS))
    assert visited == pytest.approx(SCAN, abs=0.01)
    assert "work zero" in result.err and lab.turntable.modes == {"units": 20, "distance": 91}


@pytest.mark.parametrize(
    ("answer", "identity"),
    [
        ("[VER:1.1h.20190825:]", "GRBL 1.1h.20190825"),
        ("[VER:1.1f.20170801:table 2]", "GRBL 1.1f.20170801, table 2"),
        ("[0.9j.20160726:]", "GRBL 0.9j.20160726"),
        ("[MSG:none]", None),
    ],
)
def test_the_controller_gives_its_identity(cli, lab, monkeypatch, answer, identity):
    exchange = lab.turntable.exchange
    own = b"[VER:1.1h.20190825:]"
    monkeypatch.setattr(lab.turntable, "exchange", lambda data: exchange(data).replace(own, answer.encode()))
    bench = cli(FLASH, "--json", *lab.options(turning=STEPS)).json["bench"]
    assert bench.get("positioner_identity") == identity


def test_homing_needs_the_angle_of_home(cli, lab, visited):
    lab.turntable.state = "Alarm"
    assert "home_deg" in cli(FLASH, *lab.options(turning='setup = ["$H"]'), status=2).err
    assert visited == [99]
    cli(FLASH, *lab.options(turning=f"{STEPS}home_deg = 99"))
    assert visited == [99, *SCAN]


def test_a_work_zero_can_be_named_as_broadside(cli, lab, visited):
    lab.turntable.stored_offset[0] = -100
    cli(FLASH, *lab.options(turning=f'{STEPS}setup = ["$H", "G54"]'))
    assert visited == [99, *SCAN]


def test_a_released_bench_file_that_homes_works_if_its_work_zero_is_in_the_middle(cli, lab, visited):
    options = lab.options(turning=f'{STEPS}setup = ["$H"]')
    lab.turntable.stored_offset[0] = -5
    assert 'replace "$H" in setup with the key home_deg' in cli(FLASH, *options, status=2).err
    lab.turntable.stored_offset[0] = -100
    assert "is taken for broadside" in cli(FLASH, *options).err
    assert visited == [99, *SCAN]


@pytest.mark.parametrize(("pull_off", "settings"), [(0, "$21=1"), (1, "$21=0")])
def test_a_table_may_home_on_a_flag_at_broadside(cli, lab, visited, monkeypatch, pull_off, settings):
    """It homes onto its work zero, or else it has no limit switches to meet."""
    table = lab.turntable
    usual = table._system

    def system(line):
        if line != "$H":
            return usual(line).replace("$21=1", settings)
        table._turn_by(np.array([-pull_off, 0, 0]) - table.angles_deg)
        table.machine = np.array([-pull_off, 0.0, 0.0])
        table._planned = table.machine.copy()
        return "ok\r\n"

    table._turn_by(np.array([37.0, 0, 0]))
    monkeypatch.setattr(table, "_system", system)
    result = cli(FLASH, *lab.options(turning=f'{STEPS}setup = ["$H"]'))
    assert visited == [37, -pull_off, *SCAN]
    assert result.json["passed"] and "home_deg" in result.err


@pytest.mark.parametrize("resets_on_open", [False, True])
def test_after_ctrl_c_the_next_run_starts_from_broadside(cli, lab, visited, monkeypatch, resets_on_open):
    table, options = lab.turntable, lab.options(turning=STEPS)
    table.moves_until_stall = 3
    after_each_exchange(lab, monkeypatch, lambda data: b"G4" in data and table.state == "Run" and interrupt())
    cli_status = run([*FLASH.split(), *options])
    assert (cli_status, table.state, visited) == (130, "Idle", [-90, -84, -81, 0])
    if resets_on_open:
        table.restart()
    cli(FLASH, *options)
    assert visited[4:] == SCAN


@pytest.mark.parametrize("resets_on_open", [False, True])
def test_a_killed_run_is_remembered(cli, lab, visited, monkeypatch, resets_on_open):
    options = lab.options(turning=STEPS)
    with monkeypatch.context() as patch:
        patch.setattr("hwbeam.devices.instruments.turntable.Grbl.close", lambda self: self._console.close())
        cli(FLASH, *options)
    assert visited[-1] == 90
    if resets_on_open:
        lab.turntable.restart()
        message = cli(FLASH, *options, status=3).err
        assert "turn it back" in message and visited[-1] == 90
        lab.turntable.angles_deg[0] = 0
        Path(re.search(r"delete (\S+)", message)[1]).unlink()
    cli(FLASH, *options)
    assert visited[-len(SCAN) :] == SCAN


def test_a_table_that_another_program_left_on_hold_is_released_and_not_trusted(cli, lab):
    lab.turntable.exchange(b"G1 X40 F600\nG4 P0\n!")
    for _ in range(2):
        assert "turn it back" in cli(FLASH, *lab.options(turning=STEPS), status=3).err
    assert (lab.turntable.state, lab.turntable.angles_deg[0]) == ("Idle", 40)


def test_a_late_greeting_is_no_restart(cli, lab, visited, monkeypatch):
    greetings = [GREETING.replace("Grbl", "GrblHAL")]
    after_each_exchange(lab, monkeypatch, lambda data: b"G1" in data and greetings and greetings.pop())
    cli(FLASH, *lab.options(turning=STEPS))
    assert visited == SCAN


def test_a_real_restart_ends_the_run(cli, lab, visited, monkeypatch):
    def restart_between_moves(data):
        if b"G4" in data and visited[-1:] == [-78]:
            lab.turntable.restart()
            return GREETING

    after_each_exchange(lab, monkeypatch, restart_between_moves)
    assert "restarted" in cli(FLASH, *lab.options(turning=STEPS), status=3).err
    assert visited == [-90, -84, -78]


def test_a_table_with_one_switch_homes_that_axis_alone_or_is_told_why_it_cannot(cli, lab, visited):
    lab.turntable.homing_cycle, lab.turntable.switches = "ZXY", "X"
    options = lab.options(turning=f"{STEPS}home_deg = 99")
    assert "homes Z first" in cli(FLASH, *options, status=3).err and "$HX" not in lab.lines
    lab.turntable.homes_single_axes = True
    cli(FLASH, *options)
    assert visited == [99, *SCAN]


def test_grblhal_homes_every_axis_that_its_settings_name(cli, lab, monkeypatch):
    """After $HX alone it would stay locked."""

    def with_homing_cycles(line):
        return "$44=3\r\n" + system(line) if line == "$$" else system(line)

    system = lab.turntable._system
    monkeypatch.setattr(lab.turntable, "_system", with_homing_cycles)
    lab.turntable.homes_single_axes = True
    cli(FLASH, *lab.options(turning=f"{STEPS}home_deg = 99"))
    assert "$H" in lab.lines and "$HX" not in lab.lines


def test_a_move_gets_the_time_that_the_controllers_top_rate_needs(cli, lab, monkeypatch):
    def noting(console, ending, timeout_s, what):
        line = expect(console, ending, timeout_s, what)
        if what.startswith("G4"):
            times_s.append((lab.turntable.move_s, timeout_s))
        return line

    times_s, expect = [], Console.expect
    monkeypatch.setattr(Console, "expect", noting)
    lab.turntable.max_rate = 60  # a degree a second
    cli(FLASH, *lab.options(turning=STEPS))
    assert max(times_s) == pytest.approx((90, 100))
    assert all(needed < allowed for needed, allowed in times_s)


def test_a_calibration_goes_on_within_the_soft_limits(cli, lab, visited):
    """They end 30 degrees below broadside, and a calibration would go to 50."""
    lab.turntable.soft_travel = 130
    options = lab.options(turning=f"{STEPS}home_deg = 99")
    result = cli("calibrate --board ula8 --json", *options)
    assert "soft limits" in result.err and result.json["room"]["directions"] == 7
    assert lab.turntable.state == "Idle" and visited[-1] == 0 and -30 <= min(visited) <= -25
    assert "from -30 to 100 degrees; state reach_deg" in cli(FLASH, *options, status=2).err
    assert lab.turntable.state == "Idle" and visited[-1] == 0


def test_a_scan_may_end_on_a_soft_limit(cli, lab):
    """Its first angle is past the limit by less than the last digit that is sent."""
    lab.turntable.soft_travel = 190
    assert "soft limits" not in cli(FLASH, *lab.options(turning=f"{STEPS}home_deg = 99.00001")).err
