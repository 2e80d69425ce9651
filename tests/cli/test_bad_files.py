"""Every file that a command reads, gone wrong; and every file that it writes, with nowhere to go."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import EXAMPLES, FIXTURES

READERS = [
    "boards {}.toml",
    "parts {}.toml",
    "design --design {}.toml",
    "design --board ula8 --calibration {}.toml",
    "calibrate --bench {}.toml",
    "diagnose --bench {}.toml",
    "flash --table {}.hwbt",
    "read --port replay://{}.txt",
    "study --positions {}.csv",
    "design --board ula8 --method minimax --mask {}.csv",
    *(f"design --board ula8 --weights {{}}.{suffix}" for suffix in ("csv", "npy", "mat")),
    *(f"design --board ula8 --element-patterns {{}}.{suffix}" for suffix in ("csv", "ffd", "ffs", "out")),
    "design --board ula8 --coupling {}.s8p",
    "compare {}.csv --board ula8",
    "import states {}.csv -o out.toml",
    "import patterns {}.ffd -o out.csv",
    "import coupling {}.s2p --elements 2 -o out.csv",
    "import recording {}.sigmf-meta --board ula6 --serial 1 -o out.toml",
    "import recording {}.wav --board ula6 --serial 1 -o out.toml",
    "import channels {}.csv --board ula6 --serial 1 -o out.toml",
    "import phaser {}.txt --serial 1 -o out.toml",
]
WRONG = {
    "empty": b"",
    "noise": np.random.default_rng(0).bytes(4000),
    "zeros": bytes(4000),
    "prose": "Grüße\r\nnichts; hier\r\n".encode("utf-16"),
    "cut-short": b"\xff\xfe" + "format_version = 1\n[arr".encode("utf-16-le")[:-1],
    "not-finite": b"angle_deg,level\nnan,inf\n1e999,-inf\n",
    "nested": b"a = " + b"[" * 5000,
    "long-line": b"9x" * 200_000,
}


@pytest.mark.parametrize("command", READERS)
def test_a_wrong_file_is_named_and_nothing_is_written(cli, command):
    suffix = command.split("{}")[1].split()[0]
    for name, content in WRONG.items():
        Path(name + suffix).write_bytes(content)
    with Path("huge" + suffix).open("wb") as file:
        file.truncate(2**33)
    Path("folder" + suffix).mkdir()
    before = set(Path().iterdir())
    for name in (*WRONG, "huge", "folder", "missing"):
        message = cli(command.format(name), status=2).err
        assert name + suffix in message
        assert len(message) < 500
    assert set(Path().iterdir()) == before


WRITERS = [
    "design --board ula8 --save-design out/d.toml --save-table out/t.hwbt --plot out/p.svg",
    "flash --board ula8 --report out/r.html --save-table out/t.hwbt --port sim://?state=:memory:",
    "generate --board ula8 --steer -60:60:4 --quantizer round --format image,hex,c -o out",
    "build --board ula8 --target library -o out",
    "study --elements 8 --trials 5 --csv out/s.csv --plot out/p.png",
    "fir --taps 301 --bits 16 --band 0:0.4:1 --band 0.5:1:0 --method window --quantizer round --format c "
    "-o out",
    "verify --report out/r.html",
    f"compare {EXAMPLES.name}/chamber.csv --board ula8 --report out/r.html",
    "import coupling a.s2p --elements 2 -o out/p.csv",
    "boards new out/mine.toml",
]


@pytest.fixture
def inputs():
    Path(EXAMPLES.name).symlink_to(EXAMPLES)
    Path("a.s2p").write_text("# GHz S RI R 50\n2.45 0.1 0 0.2 0 0.2 0 0.1 0\n")


@pytest.mark.parametrize("command", WRITERS, ids=lambda command: command.split()[0])
def test_a_folder_that_cannot_be_made(cli, inputs, command):
    Path("out").write_text("a file in its way")
    assert "out" in cli(command, status=2).err
    assert Path("out").read_text() == "a file in its way"


@pytest.mark.parametrize("command", WRITERS, ids=lambda command: command.split()[0])
def test_a_disk_that_fills_leaves_no_part_of_a_file(cli, inputs, command, monkeypatch):
    """A limit on file size fails a write part way, as a full disk does."""
    resource = pytest.importorskip("resource")
    monkeypatch.setenv("HWBEAM_PORT", "sim://?state=:memory:")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    usual, most = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, most))
    try:
        result = cli(command, status=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (usual, most))
    assert result.err.startswith("error: cannot write out")
    assert not [path for path in Path("out").rglob("*") if path.is_file()]


def test_a_folder_without_permission_is_refused_before_the_board_is_touched(cli, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)  # root may write anywhere
    assert (
        "not writable" in cli("flash --report r.html --table", FIXTURES / "v1" / "table.hwbt", status=2).err
    )
    assert cli("read --json").json["device"]["table_source"] == "built-in"
