"""The commands and their payloads. docs/protocol.md is the full description."""

import enum
import struct

PROTOCOL_VERSION = 1
REPLY_FLAG = 0x80
SERIAL_BYTES = 16
LIVE_CODES = 0xFFFF  # in place of a beam number
SMALLEST_PAYLOAD = 48


class Command(enum.IntEnum):
    IDENTIFY = 0x01
    STATUS = 0x02
    SET_SERIAL = 0x03
    BEGIN = 0x10
    WRITE = 0x11
    COMMIT = 0x12
    READ = 0x13
    SELECT = 0x20
    SET_CODES = 0x21
    GET_CODES = 0x22
    DETECT = 0x30
    TURN = 0x70  # 0x70 to 0x7F belong to the simulated turntable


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


class Capability(enum.IntFlag):
    DETECTOR = 1
    TURNTABLE = 2
    SIMULATED = 4


HEAD = struct.Struct("<BH")  # command, sequence number
IDENTITY = struct.Struct("<BBHIIIHH16s")
STATE = struct.Struct("<IIHHHB")
BEGIN = struct.Struct("<III")  # length, CRC-32, fingerprint
WORD = struct.Struct("<I")
SPAN = struct.Struct("<IH")  # offset, count
SELECT = struct.Struct("<HB")  # beam, persist
SET_CODES = struct.Struct("<IB")  # offset, latch
READING = struct.Struct("<i")  # thousandths of a dB
TURN = struct.Struct("<ii")  # theta and phi, in thousandths of a degree
