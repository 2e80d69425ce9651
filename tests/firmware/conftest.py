import re
import warnings
from functools import cache

import pytest

import hwbeam
from tests.emulators.linked import InProcessPort, build_library
from tests.steering.units import steerable_table
from tests.support import ROOT


@pytest.fixture(scope="session")
def linked(tmp_path_factory):
    """A board and its core as a shared library. The board is a shipped one with edits, or a file's text."""

    @cache
    def build(name, *edits, flags=(), steers=()):
        """`steers` lists the modes of its built-in steering data."""
        text = name if "\n" in name else (ROOT / "boards" / f"{name}.toml").read_text()
        for old, new in edits:
            text, count = re.subn(old, new, text, count=1)
            assert count, old
        folder = tmp_path_factory.mktemp("linked")
        (folder / "board.toml").write_text(text)
        board = hwbeam.load_board(folder / "board.toml")
        return board, build_library(board, folder, flags, steerable_table(board, steers) if steers else None)

    return build


@pytest.fixture(autouse=True)
def connections_are_closed(monkeypatch):
    """One that is left transmitting would keep hwbeam's signal handlers in place for every later test."""
    connect = InProcessPort.connect
    devices = []

    def remember(port, board=None):
        devices.append(connect(port, board))
        return devices[-1]

    monkeypatch.setattr(InProcessPort, "connect", remember)
    yield
    for device in devices:
        with warnings.catch_warnings(action="ignore", category=hwbeam.HwbeamWarning):
            device.close()
