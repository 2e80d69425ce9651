"""What the simulated board keeps between commands: one small JSON file for each kind of board."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hwbeam.array.geometry import Array, Band
from hwbeam.base.errors import LinkError
from hwbeam.base.operating import Mode
from hwbeam.base.reading import read_state
from hwbeam.base.tomlfile import Section, SectionT
from hwbeam.base.writing import locked, replace_atomically
from hwbeam.devices.sim.options import NO_STATE
from hwbeam.hardware.array_record import SubarraysRecord
from hwbeam.hardware.board import Board, Storage
from hwbeam.hardware.bus import BusSpec
from hwbeam.hardware.chips import Chip
from hwbeam.hardware.controller import Firmware
from hwbeam.hardware.parts import Part
from hwbeam.targets.protocol import DEFAULT_LIMIT_MS, MAX_LIMIT_MS, Fault

_HEX = "^([0-9a-f]{2})*$"
MEMORY_FORMAT_VERSION = 2  # which adds the fault and the time limit
LAST_BOARD_FORMAT_VERSION = 3  # which adds subarrays, and the keys of board files 4 and part files 3
_NEW_IN_MEMORY_2 = {"fault", "limit_ms", "limit_ends_at"}


class Memory(Section):
    """Bytes are hex. From `stepping` on, the fields model RAM: the board stays powered between commands."""

    format_version: int = Field(default=1, ge=1, le=MEMORY_FORMAT_VERSION)
    table: str = Field(default="", pattern=_HEX)
    serial: str = Field(default="", pattern=_HEX)
    other_serials: dict[str, Annotated[str, Field(pattern=_HEX)]] = Field(default_factory=dict)  # by unit
    boot_beam: int = Field(default=0, ge=0)
    boot_stepping: int | None = Field(default=None, ge=0, le=0xFFFF)  # None: as the board file says
    stepping: int | None = Field(default=None, ge=0, le=0xFFFF)
    active_beam: int = Field(default=0, ge=0)
    live_codes: str = Field(default="", pattern=_HEX)
    live_mode: Mode = "rx"
    fault: int = Field(default=0, ge=0, le=max(Fault))
    limit_ms: int = Field(default=DEFAULT_LIMIT_MS, ge=1, le=MAX_LIMIT_MS)
    limit_ends_at: float | None = None  # by the wall clock, which commands share; None: not under the limit

    def to_json(self) -> str:
        """In the oldest version that holds it, so that earlier releases can go on with the same board."""
        used = self.model_dump(exclude_defaults=True).keys()
        version = MEMORY_FORMAT_VERSION if _NEW_IN_MEMORY_2 & used else 1
        unused = {"live_mode", *_NEW_IN_MEMORY_2} - used
        return self.model_copy(update={"format_version": version}).model_dump_json(exclude=unused)


class LastBoard(Section):
    """Enough to simulate the same board for a command that does not name one."""

    format_version: int = Field(default=LAST_BOARD_FORMAT_VERSION, ge=1, le=LAST_BOARD_FORMAT_VERSION)
    name: str
    frequency_hz: float | None
    positions_wl: list[list[float]]
    parts: list[Part]
    bus: BusSpec
    storage: Storage
    band: Band | None = None
    chip: Chip | None = None
    nominal_hz: float | None = None  # the channels' delay errors are relative to it
    firmware: Firmware = Field(default_factory=Firmware)
    subarrays: SubarraysRecord | None = None


class StateFolder:
    def __init__(self, option: str | None) -> None:
        self._path: Path | None = None
        if not option:
            import platformdirs

            self._path = platformdirs.user_state_path("hwbeam") / "sim"
        elif option != NO_STATE:
            self._path = Path(option).expanduser()

    def load(self, fingerprint: int) -> Memory:
        return self._read(f"{fingerprint:08x}.json", Memory) or Memory()

    def save(self, fingerprint: int, memory: Memory, changes: dict[str, Any]) -> None:
        """Writes only the changes, so that those of another command running at the same time are kept.

        Raises OSError, which the board reports as failed storage.
        """
        name = f"{fingerprint:08x}.json"
        with locked(self._path) if self._path else contextlib.nullcontext():
            stored = self._read(name, Memory) or memory
            if "other_serials" in changes:
                changes = changes | {"other_serials": stored.other_serials | changes["other_serials"]}
            self._write(name, stored.model_copy(update=changes).to_json())

    def remember(self, board: Board) -> None:
        facts: dict[str, Any] = {
            name: getattr(board, name)
            for name in ("name", "frequency_hz", "nominal_hz", "storage", "chip", "firmware")
        }
        subarrays = board.array.subarrays
        last = LastBoard(
            **facts,
            positions_wl=board.array.positions_wl.tolist(),
            band=board.array.band,
            subarrays=None if subarrays is None else SubarraysRecord.of(subarrays),
            parts=list(board.parts),
            bus=board.bus_spec,
        )
        with contextlib.suppress(OSError):  # a convenience, not worth failing a command for
            self._write("last-board.json", last.model_dump_json())

    def last_board(self) -> Board | None:
        last = self._read("last-board.json", LastBoard)
        if last is None:
            return None
        if last.subarrays is None:
            array = replace(Array.from_positions(last.positions_wl), band=last.band)
        else:  # the origin is the centre of the radiators, and not of the channels
            array = Array(np.array(last.positions_wl), band=last.band, subarrays=last.subarrays.build())
        return Board(
            last.name,
            array,
            tuple(last.parts),
            last.frequency_hz,
            bus_spec=last.bus,
            storage=last.storage,
            chip=last.chip,
            nominal_hz=last.nominal_hz,
            firmware=last.firmware,
        )

    def _read(self, name: str, model: type[SectionT]) -> SectionT | None:
        if self._path is None:
            return None
        try:
            return model.model_validate_json(read_state(self._path / name))
        except FileNotFoundError:
            return None
        except OSError as error:
            raise LinkError(
                f"cannot read the simulated board's state in {self._path}: {error.strerror}"
            ) from error
        except ValueError as error:
            raise LinkError(
                f"{self._path / name} is damaged or from a newer hwbeam; "
                'move it, or use another "sim://?state=DIR"'
            ) from error

    def _write(self, name: str, text: str) -> None:
        if self._path is not None:
            replace_atomically(self._path / name, text.encode())
