"""Runs one combination in a folder of its own."""

import contextlib
import os
import tempfile
import warnings
import zlib
from unittest import mock

import numpy as np

import hwbeam
from tests.combinations.axes import AXES
from tests.combinations.case import Case
from tests.combinations.commands import Session


def name_of(choice):
    return "-".join(choice.values())


def run_choice(choice, seed=0, command=None, name=None):
    """The findings. Its numbers depend only on the seed and the name, which by default is the choice's."""
    case = Case(np.random.default_rng([seed, zlib.crc32((name or name_of(choice)).encode())]))
    for axis, values in AXES.items():
        values[choice[axis]](case)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
        own = dict.fromkeys(("XDG_STATE_HOME", "XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"), folder)
        own["HWBEAM_CALIBRATIONS"] = f"{folder}/calibrations"
        with mock.patch.dict(os.environ, own), contextlib.ExitStack() as stack:
            session = Session(case, stack)
            (command or case.command)(session)
            session.switch_off()
    return session.findings
