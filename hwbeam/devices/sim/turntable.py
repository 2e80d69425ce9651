"""A simulated turntable on GRBL 1.1. It follows its gcode.c, protocol.c, limits.c and report.c."""

import re

import numpy as np

from hwbeam.base.numeric import Floats
from hwbeam.devices.sim.rf import RadioUnit

GREETING = "\r\nGrbl 1.1h ['$' for help]\r\n"

_AXES = "XYZ"
_WORD = re.compile(r"([A-Z])([-+]?\d+\.?\d*)")
_KNOWN_CODES = {0, 1, 4, 20, 21, 54, 90, 91, 92, 94}
_OFFSET_EVERY = 10  # status reports
_PULL_OFF = 1.0
_SWITCH_DEG = 100.0  # of X, on each side


class GrblTurntable:
    """X is theta and Y is phi, in degrees. A move is only planned at first, and is over once a dwell is.

    The controller counts from where it started or homed, and knows nothing of broadside.
    """

    def __init__(self, radio: RadioUnit) -> None:
        self._radio = radio
        self.angles_deg = np.zeros(3)
        self.stored_offset = np.zeros(3)  # G54 is kept in EEPROM
        self.reports_inches = False
        self.homing_cycle = "XY"  # set when GRBL is compiled; as it comes, it is "ZXY"
        self.switches = "XY"
        self.homes_single_axes = False  # HOMING_SINGLE_AXIS_COMMANDS
        self.max_rate = 50_000.0  # $110 and $111, in units a minute
        self.soft_travel: float | None = None  # $130 with $20=1: X stays this far below machine zero
        self.move_s = 0.0  # how long the last move would have taken
        self._feed = self.max_rate
        self._unread = ""  # lines wait while a move or an alarm blocks it
        self._is_blocked = False
        self.moves_until_stall = -1  # that move stays half done, as a slow one is when it is interrupted
        self.restart()

    def restart(self) -> None:
        """As at power-on, and on most boards whenever the port is opened."""
        self.machine = np.zeros(3)
        self.state = "Idle"
        self._reset()

    def exchange(self, data: bytes) -> bytes:
        replies = []
        for character in data.decode("ascii", errors="replace"):
            if character in "?!~\x18":
                replies.append(self._real_time(character))
            else:
                self._unread = (self._unread + character)[-1024:]
            while "\n" in self._unread and not self._is_blocked and not self.state.startswith("Hold"):
                line, _, self._unread = self._unread.partition("\n")
                replies.append(self._execute("".join(line.upper().split())))
        return "".join(replies).encode()

    def _reset(self) -> None:
        self.modes = {"units": 21, "distance": 90}
        self._temporary_offset = np.zeros(3)
        self._planned = self.machine.copy()
        self._unread = ""
        self._is_blocked = False
        self._reports = 0

    def _real_time(self, character: str) -> str:
        if character == "?":
            offset = f"|WCO:{self._text(self._offset)}" if self._reports % _OFFSET_EVERY == 0 else ""
            report = f"<{self.state}|MPos:{self._text(self.machine)}|FS:0,0{offset}>\r\n"
            self._reports += 1
            self.state = self.state.replace("Hold:1", "Hold:0")  # it has braked by the next report
            return report
        if character == "!" and self.state in ("Idle", "Run"):
            self.state = "Hold:1" if self.state == "Run" else "Hold:0"
        elif character == "~" and self.state == "Hold:0":
            self.state = "Idle"
            was_blocked = self._is_blocked
            self._is_blocked = False
            return self._finish_moves() if was_blocked else ""
        elif character == "\x18":
            was_moving = self.state in ("Run", "Hold:1")
            self.state = "Alarm" if was_moving or self.state == "Alarm" else "Idle"
            self._reset()
            return "ALARM:3\r\n" + GREETING if was_moving else GREETING
        return ""

    @property
    def _offset(self) -> Floats:
        return self.stored_offset + self._temporary_offset

    def _text(self, position: Floats) -> str:
        return ",".join(
            f"{value / 25.4:.4f}" if self.reports_inches else f"{value:.3f}" for value in position
        )

    def _execute(self, line: str) -> str:
        if not line or line[0] == "$":
            return self._system(line)
        pairs = _WORD.findall(line)
        codes = {float(value) for letter, value in pairs if letter == "G"}
        words = dict(pairs)
        if self.state == "Alarm":
            return "error:9\r\n"
        if "".join(map("".join, pairs)) != line or words.keys() - set("GFPXYZ") or codes - _KNOWN_CODES:
            return "error:20\r\n"
        for mode, choices in (("units", {20, 21}), ("distance", {90, 91})):
            self.modes[mode] = int(min(codes & choices, default=self.modes[mode]))
        self._feed = float(words.get("F", 0)) or self._feed
        for axis in words.keys() & set(_AXES):
            index = _AXES.index(axis)
            value = float(words[axis]) * (25.4 if self.modes["units"] == 20 else 1)
            if 92 in codes:
                self._temporary_offset[index] = self._planned[index] - self.stored_offset[index] - value
                self._reports = 0
            else:
                origin = self._planned if self.modes["distance"] == 91 else self._offset
                self._planned[index] = origin[index] + value
        if self.soft_travel and not -self.soft_travel <= self._planned[0] <= 0:
            self.state = "Alarm"
            self._is_blocked = True
            return "ALARM:2\r\n[MSG:Reset to continue]\r\n"
        return self._finish_moves() if 4 in codes else "ok\r\n"

    def _system(self, line: str) -> str:
        if line == "$H" or (self.homes_single_axes and line in ("$HX", "$HY", "$HZ")):
            return self._home(line[2:] or self.homing_cycle)
        if line == "$X":
            self.state = "Idle"
        settings = {13: int(self.reports_inches), 21: 1, 100: 250, 101: 250}
        settings |= dict.fromkeys((110, 111), round(self.max_rate))
        if self.soft_travel:
            settings |= {20: 1, 130: round(self.soft_travel)}
        answers = {
            "$$": "".join(f"${number}={value}\r\n" for number, value in settings.items()),
            "$I": f"[VER:1.1h.20190825:]\r\n[OPT:{'VH' if self.homes_single_axes else 'V'},15,128]\r\n",
            "$G": f"[GC:G0 G54 G17 G{self.modes['units']} G{self.modes['distance']} G94 M5 M9 T0 F0 S0]\r\n",
        }
        return answers.get(line, "") + ("ok\r\n" if line in ("", "$X", *answers) else "error:3\r\n")

    def _home(self, axes: str) -> str:
        if set(axes) - set(self.switches):
            self.state = "Alarm"
            self._reset()
            return f"ALARM:9\r\nok\r\n{GREETING}"
        homed = np.array([axis in axes for axis in _AXES])
        self._turn_by(np.where(homed, np.array([_SWITCH_DEG - _PULL_OFF, 0, 0]) - self.angles_deg, 0))
        self.machine = np.where(homed, -_PULL_OFF, self.machine)
        self._planned = self.machine.copy()
        self.state = "Idle"
        return "ok\r\n"

    def _finish_moves(self) -> str:
        way = self._planned - self.machine
        self.move_s = 60 * max(float(np.linalg.norm(way)) / self._feed, np.abs(way).max() / self.max_rate)
        self.moves_until_stall -= bool(way.any())
        if way.any() and self.moves_until_stall == 0:
            self._turn_by(way / 2)
            self.state = "Run"
            self._is_blocked = True
            return ""
        beyond_deg = abs(self.angles_deg[0] + way[0]) - _SWITCH_DEG
        if beyond_deg >= 0 and way[0]:
            self._turn_by(way * (1 - beyond_deg / abs(way[0])))
            self.state = "Alarm"
            self._is_blocked = True
            return "ALARM:1\r\n[MSG:Reset to continue]\r\n"
        self._turn_by(way)
        return "ok\r\n"

    def _turn_by(self, way: Floats) -> None:
        self.machine = self.machine + way
        self.angles_deg = (self.angles_deg + way).round(9)
        self._radio.turn(*self.angles_deg[:2].tolist())
