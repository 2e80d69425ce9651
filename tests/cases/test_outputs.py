"""Filters and generated files that the first release got wrong."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.base import writing
from tests.filters.test_design import peak_error
from tests.support import rounded_table


@pytest.mark.parametrize(("bits", "length"), [(32, 36), (16, 40)])
def test_fir_helium_padding(cli, bits, length):
    command = f"fir --taps 33 --bits {bits} --band 0:0.2:1 --band 0.3:1:0 --format c -o out --json"
    taps = cli(command).json["taps"]
    assert f"#define HWBEAM_FIR_TAPS {length} " in Path("out/hwbeam_fir.h").read_text()
    body = re.search(r"\{\n([-\d,\s]+)\}", Path("out/hwbeam_fir.c").read_text())[1]
    assert [int(word) for word in re.findall(r"-?\d+", body)] == [0] * (length - 33) + taps[::-1]


def test_fir_long_minimax(cli):
    found = cli("fir --taps 129 --bits 16 --band 0:0.2:1 --band 0.6:1:0 --json").json
    assert len(found["taps"]) == 129
    assert peak_error(np.array(found["taps"]) / 2**15, [(0, 0.2, 1), (0.6, 1, 0)]) <= 3.6e-5


def test_generate_two_at_once(ula8, monkeypatch):
    read_ledger, tables = writing._ledger, [rounded_table(ula8, steer) for steer in (10, 11)]

    def read_slowly(folder):
        digests = read_ledger(folder)
        time.sleep(0.2)  # without a lock, the other command reads it meanwhile
        return digests

    def generate(number):
        return hwbeam.generate(ula8, tables[number], "o", "hex", f"n{number}")

    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(writing, "_ledger", read_slowly)
        list(pool.map(generate, range(2)))
    assert len(Path("o/.hwbeam-files").read_text().split()) == 2
    for number in range(2):
        generate(number)
