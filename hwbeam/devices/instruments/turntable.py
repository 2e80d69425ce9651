"""A turntable on a GRBL controller: where broadside is, and getting back there whatever ends the run."""

import hashlib
import re
from contextlib import suppress
from pathlib import Path

from hwbeam.base.errors import InputError, LinkError, warn
from hwbeam.base.reading import read_state
from hwbeam.base.tomlfile import Section
from hwbeam.base.writing import remove, replace_atomically
from hwbeam.devices.instruments.benchfile import PositionerSpec
from hwbeam.devices.instruments.closing import warn_on_closing
from hwbeam.devices.instruments.console import Console
from hwbeam.devices.instruments.gcode import Controller, Position
from hwbeam.devices.instruments.positioners import BeyondLimitError

_MODES = "G21 G90 G94"  # millimetres, absolute, units a minute
_DIGITS = 4  # of a position, as it is sent
_OTHER_MODES = re.compile(r"\bG(?:20|91|93)\b(?!\.)")
_WAIT = "G4 P0.01"
_SETS_WORK_ZERO = re.compile(r"G(?:92|10|5[4-9])(?![\d.])", re.IGNORECASE)
_MOVES = re.compile(r"G(?:0?[01]|28|30)(?![\d.])|\$J", re.IGNORECASE)
_HOMES = re.compile(r" *\$H[XYZABC]* *", re.IGNORECASE)
_ARRIVED_DEG = 0.05  # or within a motor step, if that is more
_REPORT_DIGIT_MM = 0.003  # of a position in inches


class Journey(Section):
    """On disk while the table is away from broadside, for the run after one that is killed."""

    format_version: int = 1
    broadside: Position  # in machine coordinates, as the next two are
    start: Position
    end: Position


class Grbl:
    is_slow = True

    def __init__(self, spec: PositionerSpec) -> None:
        self._spec = spec
        self._console = Console("the GRBL turntable", str(spec.port), spec.baud)
        self.name = self._console.name
        self.has_two_axes = spec.phi_axis is not None
        self._axes: list[str] = [axis for axis in (spec.axis, spec.phi_axis) if axis]
        self._journey_path = _journey_path(str(spec.port))
        self._broadside = self._place = dict.fromkeys(self._axes, 0.0)
        self._found_modes = ""
        self._knows_place = True
        try:
            self._controller = Controller(self._console, spec.timeout_s)
            if self._controller.reports_status:
                self._find_broadside()
            else:
                warn(f"{self.name} does not report its position; its work zero is taken for broadside")
                self._run(spec.setup)
            self._controller.command(_MODES)
            self.identity = self._controller.identity()
        except BaseException:
            self._console.close()
            raise

    def move(self, theta_deg: float, phi_deg: float) -> None:
        spec = self._spec
        controller = self._controller
        angles = zip(self._axes, (theta_deg, phi_deg), strict=False)
        target = {axis: self._broadside[axis] + angle * spec.units_per_deg for axis, angle in angles}
        self._check_soft_limits(target)
        busy_s = sum(self._move_s(axis, target[axis] - self._place[axis]) for axis in target)
        words = " ".join(
            f"{axis}{target[axis] - controller.work_offset.get(axis, 0):z.{_DIGITS}f}" for axis in target
        )
        self._confirm_place()
        self._record(target)
        self._knows_place = False
        try:
            controller.command(f"G1 {words} F{60 * spec.speed_deg_per_s * abs(spec.units_per_deg):.3f}")
            controller.command(_WAIT, busy_s)
        except LinkError:
            self._stop_unless_lost()
            raise
        except BaseException:
            self._stop()
            raise
        self._place = target
        self._knows_place = True
        self._confirm_place()

    def close(self) -> None:
        """Back to broadside, because the next run takes where it starts for that."""
        modes = f" and to {self._found_modes}" if self._found_modes else ""
        try:
            if self._knows_place:
                if not self._is_near(self._place, self._broadside):
                    self.move(0, 0)
                remove(self._journey_path)
                if self._found_modes:
                    self._controller.command(self._found_modes)
            else:
                warn_on_closing(
                    f"{self.name} was not returned to broadside{modes}, since its position is unknown"
                )
        except (LinkError, OSError) as error:
            warn_on_closing(f"{self.name} was not returned to broadside{modes}: {error}")
        finally:
            self._console.close()

    def _check_soft_limits(self, target: Position) -> None:
        """GRBL answers such a move with an alarm, which only a reset ends."""
        for axis, place in target.items():
            limits = self._controller.soft_limits(axis, self._broadside[axis])
            if not limits[0] <= round(place, _DIGITS) <= limits[1]:
                low, high = sorted((one - self._broadside[axis]) / self._spec.units_per_deg for one in limits)
                remedy = "; state reach_deg in the bench file" if axis == self._spec.axis else ""
                raise BeyondLimitError(
                    f"the soft limits of {self.name} keep {axis} from {low:.4g} to {high:.4g} degrees{remedy}"
                )

    def _move_s(self, axis: str, way: float) -> float:
        return self._controller.move_s(axis, way, self._spec.speed_deg_per_s * abs(self._spec.units_per_deg))

    def _full_turn_s(self) -> float:
        return max(self._move_s(axis, 360 * self._spec.units_per_deg) for axis in self._axes)

    def _homing_lines(self) -> list[str]:
        """Those in the setup, if it has any. Otherwise a lone axis is homed alone, where GRBL can do that."""
        if given := [line for line in self._spec.setup if _HOMES.fullmatch(line)]:
            return given
        is_alone = not self.has_two_axes and self._controller.should_home_one_axis()
        return [f"$H{self._spec.axis}" if is_alone else "$H"]

    def _find_broadside(self) -> None:
        spec = self._spec
        controller = self._controller
        setup = " ".join(spec.setup).upper()
        names_zero = bool(_SETS_WORK_ZERO.search(setup))
        after_homing = setup.rpartition("$H")[2]
        homes = "$H" in setup or spec.home_deg is not None
        status = controller.wait_for_rest(spec.timeout_s + 360 / spec.speed_deg_per_s)
        was_held = status.state.startswith(("Hold", "Door", "Sleep", "Check"))
        if was_held:
            controller.reset()
        controller.read_settings()
        only_homes = homes and spec.home_deg is None and not (names_zero or _MOVES.search(after_homing))
        self._found_modes = " ".join(_OTHER_MODES.findall(controller.ask_if_known("$G")))
        remembered = None if homes else self._remembered_broadside(was_held)
        if spec.home_deg is not None:
            self._run(self._homing_lines())
        at_home = self._read_place()
        self._run([line for line in spec.setup if spec.home_deg is None or not _HOMES.fullmatch(line)])
        controller.command(_WAIT, self._full_turn_s())
        self._place = self._read_place()
        if spec.home_deg is not None:
            angles = zip(self._axes, (spec.home_deg, spec.phi_home_deg), strict=False)
            self._broadside = {axis: at_home[axis] - angle * spec.units_per_deg for axis, angle in angles}
        elif only_homes:
            self._check_work_zero_after_homing()
            self._broadside = self._work_zero()
        elif remembered is not None:
            self._broadside = remembered
        else:
            self._broadside = self._work_zero() if names_zero else self._place
            if not homes and not self._is_near(self._broadside, self._work_zero()):
                warn(
                    f"{self.name} is not at its work zero, and where it stands now is taken for broadside; "
                    "if the work zero is broadside, add G54 to setup"
                )

    def _check_work_zero_after_homing(self) -> None:
        """With only $H in setup, the work zero is broadside, unless a scan around it must meet a limit."""
        spec = self._spec
        controller = self._controller
        work_zero = self._work_zero()
        # Machine zero is one end of the travel, and limit switches are at the ends.
        from_end = abs(work_zero[spec.axis])
        reach = spec.reach_deg * abs(spec.units_per_deg)
        has_room = reach <= from_end <= controller.travel(spec.axis) - reach
        # A table that homes onto its work zero was set up so, with a flag that it can turn past.
        is_home_zero = self._is_near(self._place, work_zero)
        if controller.has_limits and not (has_room or is_home_zero):
            raise InputError(
                "$H leaves the turntable at its switch, which is not broadside, and its work zero leaves "
                f"no room to turn {spec.reach_deg:g} degrees each way. In the bench file's [positioner], "
                'replace "$H" in setup with the key home_deg: the angle of the source when the table is at '
                'its switch, such as home_deg = 95. If the work zero is broadside, add "G54" to setup'
            )
        warn(
            f'the work zero of {self.name} is taken for broadside; to confirm that, add "G54" to setup in '
            "the bench file's [positioner], or else give home_deg there"
        )

    def _remembered_broadside(self, was_held: bool) -> Position | None:
        """None if the last run ended at broadside. Otherwise the controller must have kept its position."""
        place = self._read_place()
        path = self._journey_path
        if (
            was_held
            and not path.exists()
            and any(place.values())
            and not self._is_near(place, self._work_zero())
        ):
            with suppress(OSError):
                replace_atomically(path, b"")  # another program left it so, and the next run must know
        elif not path.exists():
            return None
        with suppress(OSError, ValueError, KeyError):
            last = Journey.model_validate_json(read_state(path))
            nearest = {a: sorted([last.start[a], place[a], last.end[a]])[1] for a in self._axes}
            # A controller that has restarted counts from 0 again.
            if last.format_version == 1 and any(place.values()) and self._is_near(place, nearest):
                return {axis: last.broadside[axis] for axis in self._axes}
        raise LinkError(
            f"{self.name} was left away from broadside, and its controller does not know how far; "
            f"turn it back, and then delete {path}"
        )

    def _run(self, lines: list[str]) -> None:
        for line in lines:
            homing_s = self._controller.homing_s() if _HOMES.fullmatch(line) else 0.0
            try:
                self._controller.command(line, self._full_turn_s() + homing_s)
            except (KeyboardInterrupt, SystemExit):
                self._console.send("\x18")  # homing takes no feed hold
                raise

    def _work_zero(self) -> Position:
        return {axis: self._controller.work_offset.get(axis, 0.0) for axis in self._axes}

    def _read_place(self, with_work_offset: bool = True) -> Position:
        machine = self._controller.status(with_work_offset).machine
        if missing := set(self._axes) - machine.keys():
            raise LinkError(f"{self.name} has no such axis as {min(missing)}")
        return {axis: machine[axis] for axis in self._axes}

    def _confirm_place(self) -> None:
        controller = self._controller
        if controller.reports_status:
            is_there = self._is_near(self._read_place(with_work_offset=False), self._place)
        else:
            is_there = not controller.has_greeted or self._place == self._broadside
        if not is_there:
            self._knows_place = False
            cause = (
                "restarted, and has lost its position"
                if controller.has_greeted
                else "is not where it was sent"
            )
            raise LinkError(f"{self.name} {cause}")
        controller.has_greeted = False

    def _is_near(self, place: Position, other: Position) -> bool:
        least = _ARRIVED_DEG * abs(self._spec.units_per_deg)
        return all(
            abs(place[axis] - other[axis]) <= max(least, self._controller.step_size(axis) + _REPORT_DIGIT_MM)
            for axis in self._axes
        )

    def _stop_unless_lost(self) -> None:
        """After a refused or overdue move. A controller in alarm, or one that restarted, is left alone."""
        controller = self._controller
        if controller.reports_status and not controller.has_greeted and not controller.is_in_alarm:
            self._stop()

    def _stop(self) -> None:
        controller = self._controller
        with suppress(LinkError):
            controller.stop()
            if controller.reports_status:
                controller.command(_MODES)
                self._place = self._read_place()
                self._knows_place = True

    def _record(self, target: Position) -> None:
        if self._controller.reports_status:
            journey = Journey(broadside=self._broadside, start=self._place, end=target)
            try:
                replace_atomically(self._journey_path, journey.model_dump_json().encode())
            except OSError as error:
                warn(f"cannot note the turntable's position in {self._journey_path.parent}: {error.strerror}")


def _journey_path(port: str) -> Path:
    import platformdirs

    name = port
    if name.startswith("/dev/pts/"):  # the next simulated turntable may get the same name
        with suppress(OSError):
            name += f" {Path(name).stat().st_ctime_ns}"
    digest = hashlib.sha256(name.encode()).hexdigest()[:12]
    return platformdirs.user_state_path("hwbeam") / "turntables" / f"{digest}.json"
