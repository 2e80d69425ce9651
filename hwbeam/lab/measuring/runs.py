"""What every resumable run on a unit shares: its serial, a lock, and the beam to go back to."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hwbeam.base.errors import InputError, LinkError, warn
from hwbeam.base.reading import read_state
from hwbeam.base.tomlfile import Section
from hwbeam.base.writing import remove, replace_atomically
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.hardware.controller import Stepping
from hwbeam.hardware.store import CalibrationStore
from hwbeam.targets.protocol import Capability

_BEAM_FILE = "beam-before-run.json"


class BeamBeforeRun(Section):
    format_version: int = 1
    table_crc32: int
    beam: int
    stepping: Stepping


def serial_of(device: Device) -> str:
    """A calibration belongs to one unit, so a unit that has no serial gets one."""
    if device.identity.serial is not None:
        return device.identity.serial
    serial = f"unit-{secrets.token_hex(4)}"
    device.label(serial)
    warn(f"the unit had no serial, and is now {serial}; to choose one, run `hwbeam label` beforehand")
    return serial


@contextmanager
def exclusive_run(device: Device, board: Board, store: CalibrationStore | None) -> Iterator[None]:
    """Borrow the unit. A second run on it is refused, and a run that was killed has its beam restored."""
    if store is None:
        with device.borrowed():
            yield
        return
    serial = serial_of(device)
    folder = store.unit_folder(board.fingerprint, serial)
    with _locked(folder, serial):
        path = folder / _BEAM_FILE
        _restore_beam(device, path)
        _remember_beam(device, path)
        is_restored = True
        try:
            with device.borrowed():
                yield
        except LinkError:
            is_restored = False
            raise
        finally:
            if is_restored:
                remove(path)


@contextmanager
def _locked(folder: Path, serial: str) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".run.lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout as error:
        raise InputError(f"another command is measuring unit {serial}; wait until it ends") from error
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()


def _remember_beam(device: Device, path: Path) -> None:
    state = device.state()
    if state.active_beam is not None:
        before = BeamBeforeRun(table_crc32=state.table_crc32, beam=state.active_beam, stepping=state.stepping)
        try:
            replace_atomically(path, before.model_dump_json().encode())
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error


def _restore_beam(device: Device, path: Path) -> None:
    """Only if the board is still as the killed run left it: on live codes, with the same table.

    A beam or a stepping that transmits is never restored.
    """
    before = None
    with suppress(OSError, ValueError):  # there is none, or it is unreadable and the board stays as it is
        before = BeamBeforeRun.model_validate_json(read_state(path))
    if (
        before is not None
        and (state := device.state()).active_beam is None
        and state.table_crc32 == before.table_crc32
        and not device.is_transmit_beam(before.beam)
    ):
        device.select(before.beam)
        if (
            before.stepping != state.stepping
            and not device.steps_into_transmit(before.stepping)
            and (before.stepping != "trigger" or device.identity.has(Capability.TRIGGER))
        ):
            device.step(before.stepping)
