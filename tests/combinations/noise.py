"""A study's SQNR, against the independent model."""

import numpy as np

from tests.combinations.antenna import decibels
from tests.combinations.checks import Beam

SAMPLE_BITS = 9
_SQNR_DB = 0.2  # five times its scatter


def check_sqnr(session, trial, words):
    """A tone of half scale in the strongest channel, against the rounding of every channel's samples."""
    case = session.case
    session.findings.compare("the SQNR", trial["sqnr_db"], trial["theory"]["sqnr_db"], _SQNR_DB)
    session.findings.require(trial["saturation_probability"] == 0, "the default shift saturates")
    if case.kind == "pencil" and not session.calibration and words.all():
        source = case.aim
        if "weights" in case.beam:  # given weights have their beam wherever they peak
            source = Beam(case, case.sky(case.ratios[0]), words).peak.direction
        fields = case.antenna.fields(source, case.ratios[-1])[0]
        arriving = (fields @ words).conj() @ fields  # in the beam's own polarization
        gain_db = decibels(abs(arriving @ words) / np.abs(arriving).max() / np.linalg.norm(words))
        wanted_db = 6.02 * (SAMPLE_BITS - 1) + 1.76 + gain_db
        session.findings.compare("the SQNR", trial["sqnr_db"], wanted_db, _SQNR_DB)
