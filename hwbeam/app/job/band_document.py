"""The key `band` of a beam that must hold over a bandwidth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hwbeam.base.numeric import Ints
from hwbeam.beams.quantization.band import BeamOverBand as BeamOverBand
from hwbeam.beams.synthesis.metrics import beam_metrics
from hwbeam.lab.verification.acceptance import Measurement
from hwbeam.lab.verification.assessment import measurement_document


def band_document(band: BeamOverBand, codes: Ints, measurements: Sequence[Measurement]) -> dict[str, Any]:
    """It lists the edges and the middle. The worst figures also count the frequencies between them."""
    measured = {one.other_frequency_hz or band.board.frequency_hz: one for one in measurements}
    losses_db = band.losses_db(codes).tolist()
    squints_deg = band.squints_deg(codes)
    entries = []
    for index in (0, len(band.boards) // 2, -1):
        board = band.boards[index]
        entry = {
            "frequency_hz": board.frequency_hz,
            "loss_db": losses_db[index],
            "squint_deg": squints_deg[index],
            "metrics": beam_metrics(board.array, band.beam, band.gains(board, codes), hardware_scale=True),
        }
        if board.frequency_hz in measured:
            entry["measured"] = measurement_document(measured[board.frequency_hz], band.beam)
        entries.append(entry)
    return {
        "bandwidth_hz": band.bandwidth_hz,
        "loss_db": max(losses_db),
        "squint_deg": float(np.abs(squints_deg).max()),
        "frequencies": entries,
    }
