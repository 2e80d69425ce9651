"""The commands and their payloads. docs/protocol.md is the full description."""

import enum
import struct

from hwbeam.hardware.controller import Stepping

PROTOCOL_VERSION = 1
REPLY_FLAG = 0x80
SERIAL_BYTES = 16
LIVE_CODES = 0xFFFF  # in place of a beam number
SMALLEST_PAYLOAD = 48
STEP_ON_TRIGGER = 0xFFFF  # in place of a period
MAX_LIMIT_MS = 60000
DEFAULT_LIMIT_MS = 2000  # until TIME_LIMIT has set one
# STK500v2's LEAVE_PROGMODE, between zeros so that firmware drops it as noise. Once a Mega 2560's bootloader
# has received any byte, it otherwise waits for several seconds of silence.
LEAVE_BOOTLOADER = bytes.fromhex("0000000000 1b 01 0003 0e 110101 06 00")


class Command(enum.IntEnum):
    IDENTIFY = 0x01
    STATUS = 0x02
    SET_SERIAL = 0x03
    DETAILS = 0x04
    BEGIN = 0x10
    WRITE = 0x11
    COMMIT = 0x12
    READ = 0x13
    USE_BUILT_IN = 0x14
    SELECT = 0x20
    SET_CODES = 0x21
    GET_CODES = 0x22
    READ_CHIP = 0x23
    STEP = 0x24
    START_PARTS = 0x25
    STOP = 0x26
    TIME_LIMIT = 0x27
    STEER = 0x28
    DETECT = 0x30
    TURN = 0x70  # 0x70 to 0x7F belong to the simulated bench
    FIELD = 0x71
    TUNE = 0x72


class Status(enum.IntEnum):
    OK = 0
    UNKNOWN_COMMAND = 1
    BAD_LENGTH = 2
    OUT_OF_RANGE = 3
    WRONG_BOARD = 4
    TOO_LARGE = 5
    NO_TRANSFER = 6
    BAD_CHECKSUM = 7
    BAD_TABLE = 8
    STORAGE_FAILED = 9
    PARTS_NOT_READY = 10
    NO_STEERING_DATA = 11
    BAD_DIRECTION = 12
    BAD_FREQUENCY = 13
    BAD_MODE = 14
    BAD_TEMPERATURE = 15


class Latch(enum.IntEnum):
    """What SET_CODES does after taking its bytes."""

    MORE_TO_COME = 0
    RECEIVE = 1
    TRANSMIT = 2
    TRANSMIT_UNDER_LIMIT = 3


class Persist(enum.IntEnum):
    """SELECT's second field."""

    NO = 0
    YES = 1
    UNDER_LIMIT = 2  # nothing is stored


class PartsState(enum.IntEnum):
    READY = 0
    SILENT = 1  # a chip does not answer
    NOT_STARTED = 2  # they answer, but do not hold their start-up values


class Fault(enum.IntEnum):
    """Why the board last left transmit by itself, or withheld it."""

    NONE = 0
    CHIP_SILENT = 1
    CHIP_RESET = 2  # or a brown-out
    WRONG_REGISTER = 3  # a bias or control register
    GATE_SUPPLY = 4
    TIME_LIMIT = 5
    DAMAGED_STORAGE = 6

    @property
    def latches(self) -> bool:
        """Whether it shuts a board's amplifiers down until START_PARTS."""
        return Fault.CHIP_SILENT <= self <= Fault.GATE_SUPPLY


class Capability(enum.IntFlag):
    DETECTOR = 1
    TURNTABLE = 2
    SIMULATED = 4
    CHIPS = 8  # it can read its beamformer chips back
    TIMER = 16
    TRIGGER = 32
    VOLATILE = 64  # it keeps nothing through a reset
    TRANSMIT = 128
    START_PARTS = 256  # its parts have a start-up, which it can repeat
    FAIL_SAFE = 512  # STOP, the fault in DETAILS, and with TIMER the time limit
    STEER = 1024  # it takes tables with steering data


HEAD = struct.Struct("<BH")  # command, sequence number
IDENTITY = struct.Struct("<BBHIIIHH16s")
STATE = struct.Struct("<IIHHHB")
DETAILS = struct.Struct("<BHHH")  # fell back, stepping, stepping after a reset, microseconds to write a byte
MORE_DETAILS = struct.Struct("<IBB")  # follows DETAILS in later firmware: missed triggers, mode, parts' state
FAULT = struct.Struct("<B")  # follows MORE_DETAILS with Capability.FAIL_SAFE
TIME_LIMIT = struct.Struct("<H")  # milliseconds
TIME_LIMIT_REPLY = struct.Struct("<BB")  # mode, fault
BEGIN = struct.Struct("<III")  # length, CRC-32, fingerprint
FLAG = struct.Struct("<B")
WORD = struct.Struct("<I")
SPAN = struct.Struct("<IH")  # offset, count
SELECT = struct.Struct("<HB")  # beam or stepping, persist
SET_CODES = struct.Struct("<IB")  # offset, latch
STEER = struct.Struct("<QiihBB")  # hertz, theta and phi in 0.001 degrees, 0.01 C, mode, under the time limit
READING = struct.Struct("<i")  # thousandths of a dB
FIELD = struct.Struct("<ff")  # real and imaginary
TUNE = struct.Struct("<Q")  # hertz
TURN = struct.Struct("<ii")  # theta and phi, in thousandths of a degree


def encode_stepping(stepping: Stepping) -> int:
    return stepping if isinstance(stepping, int) else STEP_ON_TRIGGER * (stepping == "trigger")


def decode_stepping(value: int) -> Stepping:
    return "trigger" if value == STEP_ON_TRIGGER else value or "hold"
