"""The source's distance, on its way to the bench."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.devices.instruments.bench import Instruments, open_bench
from tests.support import FIXTURES


def test_the_distance_comes_from_the_job_or_else_the_bench_file(ula8):
    def distance_m(text, given=None):
        Path("bench.toml").write_text(text)
        instruments = Instruments("bench.toml", source_distance_m=given)
        with hwbeam.connect("sim://", ula8) as device, open_bench(instruments, device, ula8) as bench:
            return bench.source_distance_m

    stored = (FIXTURES / "v4" / "bench.toml").read_text().partition("[")[0]
    assert (distance_m("source_deg = 5"), distance_m(stored), distance_m(stored, 2.0)) == (None, 0.8, 2.0)
    with pytest.raises(hwbeam.InputError, match=r"bench file's source_distance_m is 0.3 m.*0.337 m or more"):
        distance_m("source_distance_m = 0.3")
    for wrong in (0, -1, "nan", np.inf, "3GHz"):
        with pytest.raises(hwbeam.InputError, match="source_distance_m"):
            hwbeam.calibrate(board=ula8, source_distance_m=wrong)
