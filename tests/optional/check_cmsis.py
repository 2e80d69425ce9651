"""The generated C table in CMSIS-DSP's own arm_fir_q15.

It is not in the default run, as cmsisdsp takes minutes to build:

pip install cmsisdsp && pytest tests/optional/check_cmsis.py
"""

import re
from pathlib import Path

import cmsisdsp
import numpy as np
import pytest

import hwbeam


@pytest.mark.parametrize(("count", "bits"), [(35, 8), (36, 16), (21, 12), (3, 16)])
def test_cmsis_gives_the_models_output(cli, count, bits):
    found = cli(
        f"fir --taps {count} --bits {bits} --band 0:0.4:1 --band 0.5:1:0 --rounding floor --name t -o . "
        "--json"
    ).json
    body = re.search(r"\{\n([-\d,\s]+)\}", Path("t.c").read_text())[1]
    table = np.array(re.findall(r"-?\d+", body), np.int16)
    rng = np.random.default_rng(0)
    samples = np.r_[rng.integers(-32768, 32768, 300), np.repeat(rng.choice([-32768, 32767], 20), 5)].astype(
        np.int16
    )
    instance = cmsisdsp.arm_fir_instance_q15()
    cmsisdsp.arm_fir_init_q15(instance, len(table), table, np.zeros(len(table) + len(samples), np.int16))
    path = hwbeam.DataPath(**{key: value for key, value in found["datapath"].items() if key != "headroom_db"})
    assert (
        cmsisdsp.arm_fir_q15(instance, samples).tolist()
        == path.filter_and_sum(found["taps"], samples).tolist()
    )
