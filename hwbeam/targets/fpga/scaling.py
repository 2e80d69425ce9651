"""Whether a core's output keeps the SNR that its array gains, and the keys that would make it.

The rounding of the samples reaches the output with a variance of G / 12, where G is the sum of the squared
codes over 4^shift. The output's own rounding adds 1 / 12, which costs 10 log10(1 + 1 / G) dB.
"""

import math
from functools import partial

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.numeric import Ints
from hwbeam.beams.studies.noise import ROUNDING_VARIANCE, datapath_with, noise_gain, output_variance
from hwbeam.hardware.board import Board
from hwbeam.hardware.datapath import MAX_WIDTH_BITS, DataPath

_WARNED_LOSS_DB = 10 * math.log10(2)  # the output's rounding is then the larger of the two noises
_MENDED_LOSS_DB = 1.0  # one bit finer than that


def warn_of_lost_snr(board: Board, table_codes: Ints) -> None:
    """Of the table's worst beam."""
    path = board.datapath
    beams = [codes for codes in table_codes if codes.any()]
    if path is None or not beams:
        return
    if board.firmware.fpga.transmit:
        _warn_on_transmit(board, path, beams)
    else:
        _warn_on_receive(board, path, beams)


def _warn_on_transmit(board: Board, path: DataPath, beams: list[Ints]) -> None:
    """The converters fix the outputs' width, so only a shift beyond the default is a loss to be mended."""
    default = datapath_with(board, True, {"shift": None})
    strongest = [codes[np.hypot(*codes.T).argmax()] for codes in beams]
    if max(_loss_db(path, code) - _loss_db(default, code) for code in strongest) <= _WARNED_LOSS_DB:
        return
    lower_db = 20 * math.log10(2) * (path.shift - default.shift)
    warn(
        f"the output's scaling costs SNR on transmit: the signal is {lower_db:.0f} dB weaker than it need be "
        "against the outputs' rounding, as their top bits are never used. Set in the board file "
        f"datapath.shift = {default.shift}, or leave that key out"
    )


def _warn_on_receive(board: Board, path: DataPath, beams: list[Ints]) -> None:
    path_with = partial(datapath_with, board, False)

    def loss_db(shift: int) -> float:
        shifted = path_with({"shift": shift})
        return max(_loss_db(shifted, codes) for codes in beams)

    def advice(keys: dict[str, int]) -> str:
        settings = " with ".join(f"datapath.{key} = {value}" for key, value in keys.items())
        before_db, after_db = (min(map(one.headroom_db, beams)) for one in (path, path_with(keys)))
        cost_db = round(before_db - after_db)
        cost = f"costs {cost_db} dB of headroom" if cost_db > 0 else "costs no headroom"
        level_db = min(after_db, -0.1)  # which never prints as -0.0
        fate = f"inputs above {level_db:.1f} dBFS may overflow" if after_db < 0 else "no input overflows"
        return f"{settings}, which {cost} ({fate})"

    if loss_db(path.shift) <= _WARNED_LOSS_DB:
        return
    shift = next(one for one in reversed(range(path.shift)) if loss_db(one) <= _MENDED_LOSS_DB)
    remedies = [{"shift": shift}]
    if path.output_bits < MAX_WIDTH_BITS:
        wider = {"output_bits": min(path.output_bits + path.shift - shift, MAX_WIDTH_BITS)}
        # Only a shift that the board file leaves open follows the output's width.
        remedies.insert(0, wider if path_with(wider).shift == shift else wider | {"shift": shift})
    message = (
        f"the output's scaling throws away {loss_db(path.shift):.1f} dB of SNR, against the samples' own "
        "quantization noise. That offsets the array's gain on weak signals, which may come out as zeros. "
        f"To lose only {loss_db(shift):.1f} dB, set in the board file {', or '.join(map(advice, remedies))}"
    )
    # A width of whole bytes may be that of the stream's words, whose spare bits hold nothing to lose.
    if path.sample_bits % 8 == 0:
        message += (
            f". If your samples have fewer than {path.sample_bits} bits, first state their width and place "
            "in datapath.sample_bits and datapath.alignment, which may be enough"
        )
    warn(message)


def _loss_db(path: DataPath, codes: Ints) -> float:
    return 10 * math.log10(1 + output_variance(path, codes) / (ROUNDING_VARIANCE * noise_gain(path, codes)))
