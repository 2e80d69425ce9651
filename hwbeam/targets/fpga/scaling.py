"""Whether a receiver's output keeps the SNR that its array gains, and the keys that would make it.

The rounding of the samples reaches the output with a variance of G / 12, where G is the sum of the squared
codes over 4^shift. The output's own rounding adds 1 / 12, which costs 10 log10(1 + 1 / G) dB.
"""

import math

from hwbeam.base.errors import warn
from hwbeam.base.numeric import Ints
from hwbeam.beams.studies.noise import ROUNDING_VARIANCE, noise_gain, output_variance, with_datapath
from hwbeam.hardware.board import Board
from hwbeam.hardware.datapath import DataPath

_WARNED_LOSS_DB = 10 * math.log10(2)  # the output's rounding is then the larger of the two noises
_MENDED_LOSS_DB = 1.0  # one bit finer than that
_MAX_OUTPUT_BITS = 32  # as in DataPath


def warn_of_lost_snr(board: Board, table_codes: Ints) -> None:
    """Of the table's worst beam. A transmitter's array gains nothing over the noise of its one input."""
    path = board.datapath
    beams = [codes for codes in table_codes if codes.any()]
    if path is None or board.firmware.fpga.transmit or not beams:
        return

    def path_with(keys: dict[str, int]) -> DataPath:
        changed = with_datapath(board, False, keys).datapath
        assert changed is not None
        return changed

    def loss_db(shift: int) -> float:
        shifted = path_with({"shift": shift})
        return max(_loss_db(shifted, codes) for codes in beams)

    def advice(keys: dict[str, int]) -> str:
        settings = " with ".join(f"datapath.{key} = {value}" for key, value in keys.items())
        before_db, after_db = (min(map(one.headroom_db, beams)) for one in (path, path_with(keys)))
        cost_db = round(before_db - after_db)
        cost = f"costs {cost_db} dB of headroom" if cost_db > 0 else "costs no headroom"
        fate = f"inputs above {after_db:.1f} dBFS may overflow" if after_db < 0 else "no input overflows"
        return f"{settings}, which {cost} ({fate})"

    if loss_db(path.shift) <= _WARNED_LOSS_DB:
        return
    shift = next(one for one in reversed(range(path.shift)) if loss_db(one) <= _MENDED_LOSS_DB)
    remedies = [{"shift": shift}]
    if path.output_bits < _MAX_OUTPUT_BITS:
        wider = {"output_bits": min(path.output_bits + path.shift - shift, _MAX_OUTPUT_BITS)}
        # Only a shift that the board file leaves open follows the output's width.
        remedies.insert(0, wider if path_with(wider).shift == shift else wider | {"shift": shift})
    warn(
        f"the output's scaling throws away {loss_db(path.shift):.1f} dB of SNR, against the samples' own "
        "quantization noise, so the array's gain is lost on weak signals, which may come out as zeros. "
        f"To lose only {loss_db(shift):.1f} dB, set in the board file {', or '.join(map(advice, remedies))}"
    )


def _loss_db(path: DataPath, codes: Ints) -> float:
    return 10 * math.log10(1 + output_variance(path, codes) / (ROUNDING_VARIANCE * noise_gain(path, codes)))
