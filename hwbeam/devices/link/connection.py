"""Opening a port, a recording, the simulated board or a backend as a device."""

import logging
import os
from collections.abc import Callable

from hwbeam.base.arguments import argument, explaining_arguments
from hwbeam.base.errors import InputError, LinkError
from hwbeam.base.interfaces import Backend
from hwbeam.base.paths import user_path
from hwbeam.devices.link.device import Device
from hwbeam.devices.link.ports import DEFAULT_PORT, default_port, open_port, reopener
from hwbeam.devices.link.recording import REPLAY_SCHEME, Port, Recorder, Replay
from hwbeam.devices.link.serial_device import SerialDevice
from hwbeam.devices.link.transport import Silence, Trace, Transport
from hwbeam.hardware.board import Board, load_board
from hwbeam.hardware.controller import DEFAULT_BAUD

_IIO = "iio://"
_SPIDEV = "spidev://"
_RIS = "ris:"  # without its slashes, so that a slip in those is explained
_log = logging.getLogger("hwbeam.link")


@explaining_arguments
def connect(
    port: str | os.PathLike[str] | Backend | None = None,
    board: Board | str | os.PathLike[str] | None = None,
    *,
    baud: int | None = None,
    trace: Trace | None = None,
    record: str | os.PathLike[str] | None = None,
) -> Device:
    """Open a link to a board, and identify it.

    Every frame is logged to the logger "hwbeam.link" at level DEBUG, if that level is enabled beforehand.

    Parameters
    ----------
    port : str or Backend, optional
        A serial port, a pyserial URL, "sim://", "replay://FILE", "iio://HOST" for a Phaser kit,
        "spidev://BUS.DEVICE" for parts on this computer's SPI bus, "ris://PORT" for an OpenSourceRIS, or
        your own `Backend`. The default is the environment variable HWBEAM_PORT, or else "sim://".
    board : Board, str or path, optional
        The board that is expected. One with other wiring is refused.
    baud : int, optional
        The line rate, in bits per second. The default is the board file's, or 115200.
    trace : callable, optional
        Called with a line of text for each frame.
    record : str or path, optional
        A file for the whole exchange, which the port "replay://FILE" plays back.

    Returns
    -------
    Device

    Examples
    --------
    >>> with hwbeam.connect("sim://", "ula8") as device:
    ...     len(device.read())
    1
    """
    board = board if board is None or isinstance(board, Board) else load_board(board)
    if port is None or isinstance(port, str | os.PathLike):
        url = port_name(port)
        if url.lower().startswith((_IIO, _SPIDEV)):
            _refuse_serial_options(url.partition("?")[0], baud=baud, record=record)
            return _connect_hosted(url, board, _with_logging(trace))
        if url.lower().startswith(_RIS):
            return _connect_surface(url, board, baud, _with_logging(trace), record)
        if url.lower().startswith("ip:"):
            raise InputError(f"write a Phaser kit's address as iio://{url[3:].lstrip('/')}")
        return _connect_serial(url, board, baud, trace, record)
    if not isinstance(port, Backend):
        raise InputError(f"{argument('port')} is a port's name or an object with a set_codes method")
    _refuse_serial_options("a backend", baud=baud, trace=trace, record=record)
    from hwbeam.devices.link.backend_device import BackendDevice

    return BackendDevice(port, board)


def connect_to_any_board(
    port: str | os.PathLike[str] | Backend | None,
    board: Board | None,
    baud: int | None,
    record: str | os.PathLike[str] | None,
) -> Device:
    """As `connect`, only to stop it: a board with other wiring, or a damaged record, is not refused."""
    url = port_name(port)
    if is_surface_port(port):
        return connect(port, baud=baud, record=record)
    never_transmits = url.lower().startswith((_IIO, "ip:"))
    if never_transmits or not (port is None or isinstance(port, str | os.PathLike)):
        return connect(port, board, baud=baud, record=record)
    if url.lower().startswith(_SPIDEV):
        from hwbeam.devices.link.spidev_device import open_spidev

        return open_spidev(url, board, _with_logging(None), only_to_stop=True)
    return _connect_serial(url, board, baud, None, record, is_any_board=True)


def port_name(port: object) -> str:
    if port is None or isinstance(port, str | os.PathLike):
        return os.fspath(port or default_port())
    return str(getattr(port, "name", type(port).__name__))


def is_surface_port(port: object) -> bool:
    """Whether it names an OpenSourceRIS, which has no transmitter."""
    return not isinstance(port, Backend) and port_name(port).lower().startswith(_RIS)


def implied_board(port: object) -> Board | None:
    """The board that a port has before it is opened: an object's own, a kit, or the last one flashed."""
    if port is not None and not isinstance(port, str):
        known = getattr(port, "board", None)
        return known if isinstance(known, Board) else None
    url = port or default_port()
    if url.lower().startswith(_SPIDEV):
        from hwbeam.devices.link.spidev_device import last_flashed_board

        return last_flashed_board(url)
    if url.lower().startswith(_RIS):
        return load_board("ris256")
    return load_board("phaser") if url.lower().startswith(_IIO) else None


def _refuse_serial_options(port: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{argument(name)} is for a serial link, not for {port}")


def _connect_hosted(url: str, board: Board | None, trace: Trace | None) -> Device:
    if url.lower().startswith(_IIO):
        from hwbeam.devices.link.phaser import open_phaser

        return open_phaser(url, board, trace)
    from hwbeam.devices.link.spidev_device import open_spidev

    return open_spidev(url, board, trace)


def _connect_surface(
    url: str, board: Board | None, baud: int | None, trace: Trace | None, record: object
) -> Device:
    from hwbeam.devices.link.ris_device import open_ris

    if record is not None:
        raise InputError(
            f"{argument('record')} is for hwbeam's own protocol, not for {url}; "
            f"{argument('trace')} shows the surface's lines"
        )
    return open_ris(url, board, baud, trace)


def _surface_advice(url: str) -> str | None:
    """For a port on which an OpenSourceRIS could be."""
    if url.lower().startswith((DEFAULT_PORT, REPLAY_SCHEME)):
        return None
    return f"give {argument('port', f'ris://{url}')}"


def _connect_serial(
    url: str,
    board: Board | None,
    baud: int | None,
    trace: Trace | None,
    record: str | os.PathLike[str] | None,
    is_any_board: bool = False,
) -> Device:
    opened: Port
    reopen: Callable[[], None]
    sequence = None
    advice = _surface_advice(url)
    is_surface = board is not None and board.bus_spec.is_open_source_ris
    if advice and is_surface and not is_any_board:
        raise InputError(f"an OpenSourceRIS has a protocol of its own; {advice}")
    if url.lower().startswith(REPLAY_SCHEME):
        opened = replay = Replay(user_path(url[len(REPLAY_SCHEME) :]))
        sequence = replay.first_sequence
        reopen = replay.reopen
    else:
        opened = port = open_port(
            url, (board.firmware.baud if board else DEFAULT_BAUD) if baud is None else baud, board
        )
        reopen = reopener(port)
    complete_simulation = getattr(opened, "complete_simulation", None)
    try:
        opened = opened if record is None else Recorder(opened, url, user_path(record))
        transport = Transport(opened, url, _with_logging(trace), sequence, reopen)
        device = SerialDevice(transport, None if is_any_board else board)
        if board is not None and board.fingerprint == device.identity.fingerprint:
            device.board = board
        device.complete_simulation = complete_simulation
        return device
    except BaseException as error:
        opened.close()
        if isinstance(error, Silence) and advice and (board is None or is_surface):
            raise LinkError(f"{error}. If it is an OpenSourceRIS, {advice}") from error
        raise


def _with_logging(trace: Trace | None) -> Trace | None:
    if not _log.isEnabledFor(logging.DEBUG):
        return trace  # formatting every frame would slow a measurement

    def both(line: str) -> None:
        _log.debug("%s", line)
        if trace is not None:
            trace(line)

    return both
