"""The conversation with a GRBL controller.

Sources: GRBL 1.1's interface notes, protocol.c and motion_control.c.

Each line gets 'ok' or 'error:N', and a dwell's comes once all motion is over. The characters '?', '!' and
Ctrl-X act at once, even while lines wait.
"""

import math
import re
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from hwbeam.base.errors import LinkError
from hwbeam.devices.instruments.console import Console

_START_S = 2.5  # opening the port resets most boards, and a byte can keep their bootloader waiting
_STATUS_POLLS = 31  # the work offset comes with every 10th report, or every 30th in motion
_POLL_S = 0.02
_QUIET_S = 0.1  # with no line for this long, it has said everything
_MOST_STALE_LINES = 200
_SOFT_RESET = "\x18"
_AXES = "XYZABC"
_MM_PER_INCH = 25.4
# The numbers of GRBL's settings. From 100 on there is one for each axis, counted on from X.
_REPORTS_INCHES = 13
_SOFT_LIMITS = 20
_HARD_LIMITS = 21
_HOMING_FEED = 24
_HOMING_SEEK = 25
_PULL_OFF_MM = 27
_FIRST_HOMING_CYCLE = 44  # only grblHAL has it
_STEPS_PER_MM = 100
_MAX_RATE = 110  # in millimetres a minute, as the two rates of homing are
_ACCELERATION = 120
_TRAVEL_MM = 130
# In homing GRBL seeks a switch over 1.5 travels, and then locates it within 5 pull-offs (limits.c).
_SEEK_TRAVELS = 1.5
_LOCATE_PULL_OFFS = 5
_Z_FIRST = (
    "As it comes, GRBL homes Z first, and then X and Y; for a table with fewer switches, "
    "compile it with HOMING_CYCLE_0 set to the table's axes, or with HOMING_SINGLE_AXIS_COMMANDS"
)
_CAUSES = {
    "error:5": "it has no homing switches; drop home_deg and $H",
    "error:9": "it is locked by an alarm; set home_deg, or add $X to setup",
    "error:20": "it has no such axis or command",
    "ALARM:1": "a limit switch was hit",
    "ALARM:2": "the move is beyond its soft limits; lower reach_deg",
    "ALARM:8": f"homing could not leave a switch. {_Z_FIRST}",
    "ALARM:9": f"homing found no switch. {_Z_FIRST}",
    "ALARM: Homing fail": _Z_FIRST,  # GRBL 0.9
}

Position = dict[str, float]  # by axis, in the controller's millimetres


@dataclass(frozen=True)
class Status:
    state: str  # such as Idle, Run, Hold:0 or Alarm
    machine: Position

    @property
    def is_moving(self) -> bool:
        return self.state.startswith(("Run", "Jog", "Home", "Hold:1"))


class Controller:
    def __init__(self, console: Console, timeout_s: float) -> None:
        self._console = console
        self._timeout_s = timeout_s
        self.name = console.name
        self.work_offset: Position = {}
        self.settings: dict[int, float] = {}
        self.has_greeted = False  # since its position was last confirmed
        self.is_in_alarm = False
        self.reports_status = self._wake()

    def command(self, line: str, busy_s: float = 0.0) -> list[str]:
        """Returns the lines before its 'ok'."""
        self._console.send(f"{line}\n")
        lines = []
        while (reply := self._line(self._timeout_s + busy_s, line)) != "ok":
            if reply.startswith(("error", "ALARM")):
                self.is_in_alarm |= reply.startswith("ALARM")
                cause = f": {_CAUSES[reply]}" if reply in _CAUSES else ""
                raise LinkError(f"{self.name} answered {line!r} with {reply[:60]}{cause}")
            lines.append(reply)
        return lines

    def ask_if_known(self, line: str) -> str:
        with suppress(LinkError):
            return "\n".join(self.command(line))
        return ""

    def identity(self) -> str:
        """The version from $I, and the name that the owner stored with it. Before 1.1 it has no "VER:"."""
        answer = self.ask_if_known("$I") if self.reports_status else ""
        found = re.search(r"^\[(?:VER:)?(\d[^:\]]*):?(.*)\]", answer, re.MULTILINE)
        if found is None:
            return ""
        return ", ".join(filter(None, (f"GRBL {found[1]}", found[2].strip())))

    def read_settings(self) -> None:
        found = re.findall(r"^\$(\d+)=(\d+\.?\d*)", self.ask_if_known("$$"), re.MULTILINE)
        self.settings = {int(number): float(value) for number, value in found}

    def step_size(self, axis: str) -> float:
        """In millimetres; 0 if it is not known."""
        steps_per_mm = self.settings.get(_STEPS_PER_MM + _AXES.index(axis))
        return 1 / steps_per_mm if steps_per_mm else 0.0

    @property
    def has_limits(self) -> bool:
        """Whether a move past an end of the travel raises an alarm."""
        return bool(self.settings.get(_SOFT_LIMITS) or self.settings.get(_HARD_LIMITS))

    def travel(self, axis: str) -> float:
        """In millimetres; infinite if it is not known."""
        return self.settings.get(_TRAVEL_MM + _AXES.index(axis)) or math.inf

    def soft_limits(self, axis: str, inside_mm: float) -> tuple[float, float]:
        """The lowest and highest machine position that it accepts, given one that lies between them.

        The travel runs down from machine zero, or up from it in a build that sets its origin at a low
        switch (system.c). From machine zero itself, that cannot be told.
        """
        travel = self.travel(axis)
        if not (self.settings.get(_SOFT_LIMITS) and 0 < abs(inside_mm) <= travel < math.inf):
            return -math.inf, math.inf
        return (-travel, 0.0) if inside_mm < 0 else (0.0, travel)

    def move_s(self, axis: str, way_mm: float, speed_mm_per_s: float) -> float:
        """The longest that a move takes: way / v + v / acceleration, with v held to the axis's top rate."""
        index = _AXES.index(axis)
        speed = min(speed_mm_per_s, (self.settings.get(_MAX_RATE + index) or math.inf) / 60)
        return abs(way_mm) / speed + speed / (self.settings.get(_ACCELERATION + index) or math.inf)

    def homing_s(self) -> float:
        """The longest that homing every axis in turn takes; 0 if the settings do not say."""
        seek = self.settings.get(_HOMING_SEEK)
        feed = self.settings.get(_HOMING_FEED)
        if not (seek and feed):
            return 0.0
        locating_s = 60 * _LOCATE_PULL_OFFS * self.settings.get(_PULL_OFF_MM, 0) / feed
        return sum(
            self.move_s(axis, _SEEK_TRAVELS * self.travel(axis), seek / 60) + locating_s
            for axis in _AXES
            if math.isfinite(self.travel(axis))
        )

    def should_home_one_axis(self) -> bool:
        """If its build options allow that: $HX leaves another build of GRBL stuck in its homing state.

        In grblHAL settings choose the axes of $H, and it stays locked until all of those are homed.
        """
        if _FIRST_HOMING_CYCLE in self.settings:
            return False
        return re.search(r"\[OPT:[^,\]]*H", self.ask_if_known("$I")) is not None

    def status(self, with_work_offset: bool = False) -> Status:
        for _ in range(_STATUS_POLLS if with_work_offset else 1):
            self._console.send("?")
            while not (line := self._line(self._timeout_s, "?")).startswith("<"):
                pass
            machine, work, offset = (self._position(line, name) for name in ("MPos", "WPos", "WCO"))
            if machine and work:  # GRBL 0.9 gives both
                offset = {axis: machine[axis] - work.get(axis, 0) for axis in machine}
            if offset:
                self.work_offset = offset
                break
        machine = machine or {axis: place + self.work_offset.get(axis, 0) for axis, place in work.items()}
        return Status(re.split(r"[|,>]", line[1:])[0], machine)

    def stop(self) -> None:
        """Brake, and then drop the queued moves. Only a reset during motion loses the position."""
        self._console.send("!")
        if self.reports_status:
            self.wait_for_rest(self._timeout_s)
            self.reset()

    def wait_for_rest(self, longest_s: float) -> Status:
        deadline = time.monotonic() + longest_s
        status = first = self.status()
        while status.is_moving:
            if time.monotonic() > deadline:
                raise LinkError(f"{self.name} is still moving after {longest_s:.3g} s")
            time.sleep(_POLL_S)
            status = self.status()
        if first.is_moving:
            self._drain()  # the answers to lines that waited for the move
        return status

    def reset(self) -> None:
        self._console.send(_SOFT_RESET)
        while not _is_greeting(self._line(self._timeout_s, "a reset")):
            pass
        self.has_greeted = False

    def _wake(self) -> bool:
        """Returns whether it gives status reports, as every real one does."""
        # What is sent while it starts is lost, and after a limit alarm it hears only a reset.
        for probe in ("?\n", "?\n", _SOFT_RESET, "?\n"):
            self._console.send(probe)
            line = self._console.until(b"\n", _START_S)
            while line is not None and not (
                line.lstrip().startswith(("<", "ok", "error")) or _is_greeting(line)
            ):
                line = self._console.until(b"\n", _START_S)
            if line is not None and not _is_greeting(line):
                return any(one.lstrip().startswith("<") for one in (line, *self._drain()))
        raise LinkError(f"{self.name} did not answer; check the port, and that baud is the controller's")

    def _drain(self) -> list[str]:
        return list(islice(iter(lambda: self._console.until(b"\n", _QUIET_S) or "", ""), _MOST_STALE_LINES))

    def _line(self, timeout_s: float, what: str) -> str:
        """A greeting need not mean a restart: grblHAL on native USB greets a moment after the port opens."""
        try:
            line = self._console.expect(b"\n", timeout_s, what).strip()
        except LinkError:
            if self.has_greeted:
                raise LinkError(f"{self.name} restarted, and has lost its position") from None
            raise
        self.has_greeted |= _is_greeting(line)
        return line

    def _position(self, report: str, name: str) -> Position:
        found = re.search(rf"{name}:(-?\d+\.?\d*(?:,-?\d+\.?\d*)*)", report)
        scale = _MM_PER_INCH if self.settings.get(_REPORTS_INCHES) else 1.0
        return (
            {axis: scale * float(text) for axis, text in zip(_AXES, found[1].split(","), strict=False)}
            if found
            else {}
        )


def _is_greeting(line: str) -> bool:
    return line.strip().lower().startswith("grbl")
