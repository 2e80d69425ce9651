"""Frames on the wire: a body and its CRC-32, COBS-encoded between zero bytes."""

import zlib

_FULL_BLOCK = 254
_BYTES = [bytes([value]) for value in range(256)]
_LONGEST_FRAME = 70000  # over the largest payload that IDENTIFY can state, with its overhead


def cobs_encode(data: bytes) -> bytes:
    runs = data.split(b"\0")
    if len(data) < _FULL_BLOCK:  # as most are: each run is one block
        return b"".join([_BYTES[len(run) + 1] + run for run in runs])
    encoded = bytearray()
    for index, run in enumerate(runs):
        blocks = [run[start : start + _FULL_BLOCK] for start in range(0, len(run) + 1, _FULL_BLOCK)]
        if index == len(runs) - 1 and len(blocks) > 1 and not blocks[-1]:
            blocks.pop()  # no zero follows, so a full block needs no empty one after it
        for block in blocks:
            encoded += bytes([len(block) + 1]) + block
    return bytes(encoded)


def cobs_decode(data: bytes) -> bytes | None:
    """None if the blocks do not add up."""
    decoded = bytearray()
    start = 0
    while start < len(data):
        end = start + data[start]
        if end > len(data) or end == start:
            return None
        decoded += data[start + 1 : end]
        if end < len(data) and data[start] <= _FULL_BLOCK:
            decoded.append(0)
        start = end
    return bytes(decoded)


def encode_frame(body: bytes) -> bytes:
    """The leading zero terminates any noise before the frame."""
    return b"\0" + cobs_encode(body + zlib.crc32(body).to_bytes(4, "little")) + b"\0"


class FrameReader:
    """Finds the valid frames in a stream that may hold boot text, half frames and noise."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        *pieces, unfinished = (self._unfinished + data).split(b"\0")
        self._unfinished = unfinished[-_LONGEST_FRAME:]
        frames = (cobs_decode(piece) for piece in pieces if piece)
        return [
            frame[:-4]
            for frame in frames
            if frame and len(frame) > 4 and zlib.crc32(frame[:-4]).to_bytes(4, "little") == frame[-4:]
        ]
