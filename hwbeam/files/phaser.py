"""A CN0566 Phaser's calibration, from the labelled lists that its production test writes as text."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hwbeam.array.directions import BROADSIDE
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import to_db
from hwbeam.base.reading import read_bytes, read_text
from hwbeam.base.units import signed_degrees
from hwbeam.hardware.array_record import ArrayRecord
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration

_LIST = re.compile(r"([A-Za-z ]+):\s*\[([^\[\]]*)\]")
_RECEIVER_OF = [1, 1, 1, 1, 0, 0, 0, 0]  # the SDR input that each element reaches


@dataclass(frozen=True)
class PhaserLists:
    monitor_readings: list[float]
    receiver_corrections_db: list[float]
    gain_factors: list[float]
    phase_offsets_deg: list[float]

    def as_calibration(self, board: Board, serial: str, with_receivers: bool) -> Calibration:
        """The lists are corrections, so the errors are their opposites."""
        if not len(board.array) == len(self.gain_factors) == len(self.phase_offsets_deg):
            raise InputError(
                f"{board.name} has {len(board.array)} elements, and the lists have "
                f"{len(self.gain_factors)} gains "
                f"and {len(self.phase_offsets_deg)} phases"
            )
        gain_db = -to_db(self.gain_factors)
        if with_receivers:
            if (len(self.receiver_corrections_db), len(gain_db)) != (2, len(_RECEIVER_OF)):
                raise InputError(
                    f"{argument('with_receivers', True)} needs 8 elements "
                    "and a Channel Calibration of 2 values"
                )
            gain_db -= np.array(self.receiver_corrections_db)[_RECEIVER_OF]
        return Calibration(
            board=board.name,
            fingerprint=f"{board.fingerprint:#010x}",
            serial=serial,
            frequency_hz=board.frequency_hz or 0.0,
            temperature_c=board.temperature_c,
            positions_wl=(board.array.positions_wl.round(6) + 0.0).tolist(),
            array=ArrayRecord.of(board.array.bare, board.frequency_hz, [BROADSIDE]),  # the kit models no more
            method="phaser",
            gain_db=((gain_db - gain_db.mean()).round(6) + 0.0).tolist(),
            phase_deg=(signed_degrees(-np.array(self.phase_offsets_deg)) + 0.0).tolist(),
        )


def read_phaser_lists(path: Path) -> PhaserLists:
    if path.suffix.lower() in (".pkl", ".pickle") or read_bytes(path)[:1] == b"\x80":
        raise InputError(
            f"{path} is a pickle, which can run code and is never loaded; print its lists as text"
        )
    lists = {}
    for label, items in _LIST.findall(re.sub(r"np\.float\d+\(([^()]*)\)", r"\1", read_text(path))):
        try:
            lists[" ".join(label.lower().split())] = [
                float(item) for item in re.split(r"[,\s]+", items) if item
            ]
        except ValueError as error:
            raise InputError(f"{path}: the list under {label.strip()!r} must hold only numbers") from error
    for label in ("gain calibration", "phase calibration"):
        if not lists.get(label):
            raise InputError(f"{path} has no list under '{label.title()}:'")
    found = PhaserLists(
        *(
            lists.get(label, [])
            for label in ("monitor readings", "channel calibration", "gain calibration", "phase calibration")
        )
    )
    numbers = [*found.receiver_corrections_db, *found.phase_offsets_deg]
    if not (
        all(1e-3 <= factor <= 1e3 for factor in found.gain_factors)
        and all(abs(one) <= 720 for one in numbers)
    ):
        raise InputError(f"{path}: a gain factor is not above 0, or a correction is out of all range")
    return found
