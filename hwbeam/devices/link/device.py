"""A connected board, whatever the link to it. Every check that protects the unit is made here."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.array.spec import ArraySpec
from hwbeam.base.arguments import argument, explaining_arguments
from hwbeam.base.errors import InputError, LinkError, require_range, warn
from hwbeam.base.interfaces import Detector, Positioner
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import Mode
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.devices.link.safe_state import Transmission
from hwbeam.devices.link.status import State, check_serial, check_stepping
from hwbeam.devices.link.steering import SteeringDevice
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.controller import Stepping
from hwbeam.hardware.store import CalibrationStore
from hwbeam.targets.protocol import Capability
from hwbeam.targets.table.image import Table, check_codes
from hwbeam.targets.table.made_for import remember_origin


class Device(SteeringDevice):
    """An open connection to a board. Get one from `connect`, and close it or use it in a `with` block.

    An error in a method that applies a beam, or in the `with` block, switches a board that transmits to
    receive. If the board cannot be reached, the error says that it may be transmitting.

    Attributes
    ----------
    identity
        What the board reports about itself: `serial`, `fingerprint`, `capacity_bytes`, `simulated`,
        `volatile` and `can_measure`.

    Methods
    -------
    flash, read, state, select, step, restart, label, set_codes, codes, detector_db, turn, off, close

    Examples
    --------
    >>> with hwbeam.connect("sim://", hwbeam.load_board("ula8")) as device:
    ...     device.identity.simulated
    True
    """

    board: Board | None
    # Instruments that come with a backend. A serial board's own are among its capabilities.
    detector: Detector | None = None
    positioner: Positioner | None = None
    # Of a board that is simulated in this program: gives its bench the feed and elements that it lacks.
    complete_simulation: Callable[[Board], None] | None = None
    table_location: str | None = None  # where the table is kept, if the board cannot keep it
    reads_codes_back = False  # it has no firmware of ours, and still confirms each beam that it is sent
    own_registers: Mapping[int, int] = {}  # start-up values that it uses in place of the part file's

    def __repr__(self) -> str:
        return f"<Device on {self.port}, serial {self.identity.serial or 'not set'}>"

    @abstractmethod
    def state(self) -> State:
        """Ask the board what it holds.

        Returns
        -------
        State
            With `beams`, `active_beam` (None while live codes are applied), `boot_beam`, and `stored` (False
            while the firmware's built-in table is in use). Also `mode` ("rx" or "tx"), `parts_ready`, `fault`
            (None, or why the board last left transmit by itself), and `missed_triggers`: how many beams were
            skipped because triggers came too fast.

        Examples
        --------
        >>> with hwbeam.connect("sim://") as device:
        ...     device.state().beams
        1
        """

    @explaining_arguments
    def flash(self, table: Table, progress: Progress = no_progress, *, force: bool = False) -> bool:
        """Store a table, switch to its beam 0 in one step, and read it back.

        Parameters
        ----------
        table : Table
            It is refused if it was made for other wiring, another geometry, or another unit's calibration.
        progress : callable, optional
            Called with the stage's name, the steps done and their total.
        force : bool, optional
            Take a table for another geometry or another unit all the same.

        Returns
        -------
        bool
            Whether it was written. A table that the board already holds is only read back.

        Examples
        --------
        >>> board = hwbeam.load_board("ula8")
        >>> table = hwbeam.quantize(board, hwbeam.design(board, "hann"), "round")
        >>> with hwbeam.connect("sim://", board) as device:
        ...     device.flash(table), device.flash(table)
        (True, False)
        """
        with self.on_trial() as trial:
            written = self.write_table(table, progress, force)
            trial.has_passed = True
        remember_origin(CalibrationStore(), table, ArraySpec())
        return written

    def write_table(self, table: Table, progress: Progress, force: bool) -> bool:
        """As `flash`, inside `on_trial`, for a caller that judges the table and keeps its record itself."""
        self.check_fingerprint(table.fingerprint, "the table")
        if table.steering is not None:
            self.require_steering()
        if table.transmits:
            self._require_transmit()
        if self.board is not None:
            table.check_geometry(self.board, force)
        if table.calibration_id and not force:
            self._check_calibration(table)
        self._has_stored = True
        transmits = table.modes[0] == "tx" or (self._is_switched_externally and "tx" in table.modes)
        with self._switching_to(Transmission(0, table.modes[0]) if transmits and self.can_transmit else None):
            written = self._flash(table, progress)
        self._known_steering = table.crc32, table.steering
        return written

    @abstractmethod
    def read(self, progress: Progress = no_progress) -> Table:
        """Read the table in use: the stored one, or else the firmware's built-in one.

        Parameters
        ----------
        progress : callable, optional
            Called with the stage's name, the steps done and their total.

        Returns
        -------
        Table

        Examples
        --------
        >>> with hwbeam.connect("sim://") as device:
        ...     device.read().codes.shape
        (1, 8, 2)
        """

    @explaining_arguments
    def select(self, beam: int, persist: bool = False) -> None:
        """Apply one beam of the table. A transmit beam goes on after `close`, until `off`.

        Parameters
        ----------
        beam : int
            Its number, counted from 0.
        persist : bool, optional
            Also apply it after a reset.

        Examples
        --------
        >>> with hwbeam.connect("sim://") as device:
        ...     device.select(0)
        """
        with self.guarded():
            self._apply_beam(beam, persist)
        if persist and self.identity.volatile:
            warn(f"{self.port} is volatile, so nothing persists through its reset")

    def step(self, stepping: Stepping, persist: bool = False) -> None:
        """Have the board run through the beams of its table.

        Parameters
        ----------
        stepping : int or str
            A period in milliseconds, "trigger" for one beam per trigger edge, or "hold" to stop.
        persist : bool, optional
            Also do so after a reset.

        Examples
        --------
        >>> with hwbeam.connect("sim://") as device:
        ...     device.step(250)
        """
        with self.guarded():
            check_stepping(stepping)
            needed = Capability.TRIGGER if stepping == "trigger" else Capability.TIMER
            if stepping != "hold" and not self.identity.has(needed):
                name = str(needed.name).lower()
                raise LinkError(f"{self.port} has no {name}; see the board file's [firmware]")
            if stepping != "hold" or self._can_step:
                self._start_stepping(stepping, persist)

    def restart(self) -> None:
        """Repeat the start-up of the board's chips, and apply the current beam again.

        Amplifiers are shut down first, and are powered again only once their gate voltages read back.
        This also clears a fault that has shut them down, and the board then receives.

        Examples
        --------
        >>> with hwbeam.connect("sim://", hwbeam.load_board("adar8")) as device:
        ...     device.restart()
        """
        if not self.identity.has(Capability.START_PARTS):
            raise LinkError(
                f"{self.port} has no start-up to repeat: its parts need none, or its firmware is too old"
            )
        with self.guarded():
            self._restart()
            if self._transmission is not None and self.state().mode == "rx":
                self._end_transmission()

    def label(self, serial: str) -> None:
        """Set the unit's serial, which is kept apart from its tables.

        Parameters
        ----------
        serial : str
            Up to 16 printable ASCII characters.

        Examples
        --------
        >>> with hwbeam.connect("sim://") as device:
        ...     device.label("SN-001")
        ...     device.identity.serial
        'SN-001'
        """
        check_serial(serial)
        self._label(serial)
        self.identity = replace(self.identity, serial=serial)

    def set_codes(self, codes: ArrayLike, mode: Mode | None = None) -> None:
        """Apply codes without writing to the board's storage.

        In transmit they last only while this connection is open and this program runs.

        Parameters
        ----------
        codes : array_like of int, shape (elements, fields)
        mode : str, optional
            "rx" or "tx": the board switches to this direction. The default is the connected board's `mode`.

        Examples
        --------
        >>> with hwbeam.connect("sim://", hwbeam.load_board("ula8")) as device:
        ...     device.set_codes([[4 * element, 0] for element in range(8)])
        """
        mode = mode or self.require_board().mode
        if mode == "tx" and self.can_transmit and not self._is_borrowed:
            self._close_at_exit()
        with self.guarded():
            fields = self.require_board().channel.fields
            given = np.asarray(codes)
            if given.shape != (self.identity.elements, len(fields)) or given.dtype.kind not in "iu":
                raise InputError(f"codes must be integers, {self.identity.elements} rows of {len(fields)}")
            check_codes(given, fields)
            self._check_mode(mode)
            self._apply_codes(given.astype(np.int64), mode)

    @abstractmethod
    def codes(self) -> Ints:
        """Read the codes that are now applied.

        Returns
        -------
        ndarray of int, shape (elements, fields)

        Examples
        --------
        >>> with hwbeam.connect("sim://", hwbeam.load_board("ula8")) as device:
        ...     device.codes().shape
        (8, 2)
        """

    def detector_db(self) -> float:
        """Take one reading of the board's own detector.

        Returns
        -------
        float
            The power in dB, on the detector's own reference.

        Examples
        --------
        >>> with hwbeam.connect("sim://") as device:
        ...     broadside_db = device.detector_db()
        """
        with self.guarded():
            level_db = self._detector_db()
            if not self._is_borrowed:  # a measurement checks each of its readings itself
                self.check_reading()
        return level_db

    def turn(self, theta_deg: float, phi_deg: float = 0.0) -> None:
        """Point the board's own turntable, which the simulated board has.

        Parameters
        ----------
        theta_deg : float
            The angle from broadside, in degrees. On a linear array it is signed.
        phi_deg : float, optional
            The angle from x toward y, in degrees.

        Examples
        --------
        >>> with hwbeam.connect("sim://") as device:
        ...     broadside_db = device.detector_db()
        ...     device.turn(30)
        ...     device.detector_db() < broadside_db - 20
        True
        """
        require_range("theta", theta_deg, -90, 90)
        require_range("phi", phi_deg, -360, 360)
        with self.guarded():
            self._turn(theta_deg, phi_deg)

    @abstractmethod
    def check_room(self, size_bytes: int, steers: bool = False) -> None:
        """Refuse a table that will not fit, or that `steers` in vain, before time is spent on making it."""

    @abstractmethod
    def chip_registers(self, chip: int, addresses: Sequence[int]) -> bytes:
        """Registers as one of the board's beamformer chips reports them."""

    def check_beam_is_held(self) -> None:
        """Fail if the board has lost its beam, and has no firmware that would restore one."""

    def use_built_in(self) -> None:
        """Set the stored table aside, and go back to the one in the firmware."""
        with self.guarded():
            self._has_stored = True
            self._use_built_in()

    @abstractmethod
    def tune(self, frequency_hz: float) -> None:
        """Tell a source or receiver that belongs to the board which frequency is measured."""

    def require_board(self) -> Board:
        if self.board is None:
            raise InputError(f"this needs the board: give it as {argument('board')} when connecting")
        return self.board

    def check_fingerprint(self, fingerprint: int, whose: str) -> None:
        if fingerprint != self.identity.fingerprint:
            raise LinkError(
                f"{self.port} is another board: its fingerprint is {self.identity.fingerprint:#010x} "
                f"({self.identity.elements} elements), and {whose} has {fingerprint:#010x}; "
                f"check {argument('board')} and the firmware. Nothing was written"
            )

    @property
    def _is_switched_externally(self) -> bool:
        return self.board is not None and self.board.bus_spec.tr_control == "external"

    def _check_mode(self, mode: Mode) -> None:
        if mode not in ("rx", "tx"):
            raise InputError(f'{argument("mode")} is "rx" or "tx", not {mode!r}')
        if mode == "tx":
            self._require_transmit()

    def _require_transmit(self) -> None:
        if self.board is not None:
            self.board.bus.require_transmit(self.board.name)
        if not self.identity.has(Capability.TRANSMIT):
            raise LinkError(
                f"{self.port} cannot transmit; if it runs hwbeam's firmware, build that again "
                "from a board file with [bus.amplifiers]. Nothing was written"
            )

    def _restart(self) -> None:
        """For a device with Capability.START_PARTS to override."""
        raise LinkError(f"{self.port} has no start-up to repeat")

    def _check_calibration(self, table: Table) -> None:
        calibration = self._calibration_of(table)
        if calibration is None:
            warn(
                f"the table was made with calibration {table.calibration_id:#010x}, which is not on this "
                "computer, so hwbeam cannot check that it is this unit's"
            )
            return
        is_forced = table.calibration_is_forced
        if self.board is not None and self.board.calibration == calibration:
            is_forced = is_forced or self.board.calibration_is_forced
        unit = self.identity
        calibration.check_unit(unit.serial, unit.simulated, "the table's calibration", is_forced)

    def _calibration_of(self, table: Table) -> Calibration | None:
        for known in (table.calibration, self.board.calibration if self.board else None):
            if known is not None and known.made(table.calibration_id):
                return known
        found = CalibrationStore().find_by_id(table.fingerprint, table.calibration_id, self.identity.serial)
        return found[0] if found else None

    @abstractmethod
    def _flash(self, table: Table, progress: Progress) -> bool: ...
    @abstractmethod
    def _use_built_in(self) -> None: ...
    @abstractmethod
    def _label(self, serial: str) -> None: ...
    @abstractmethod
    def _detector_db(self) -> float: ...
    @abstractmethod
    def _turn(self, theta_deg: float, phi_deg: float) -> None: ...
