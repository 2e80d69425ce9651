"""The generated C table in CMSIS-DSP's own arm_fir_q15 and arm_fir_q31, built with gcc.

It is not in the default run, as it needs a copy of the library's sources:

CMSIS_DSP=path/to/CMSIS-DSP pytest tests/optional/check_cmsis.py
"""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.filters.test_cmsis import FILTERS, assert_designed_gain, generate, loud_samples

LIBRARY = Path(os.environ["CMSIS_DSP"]).resolve()
MAIN = """
#include <stdio.h>
#include "arm_math.h"
#include "t.h"
int main(void) {
    static qN_t in[1000], out[1000], state[1000 + T_TAPS];
    arm_fir_instance_qN filter;
    long value;
    unsigned count = 0;
    while (scanf("%ld", &value) == 1) in[count++] = value;
    arm_fir_init_qN(&filter, T_TAPS, t_taps[0][0], state, count);
    arm_shift_qN(in, -T_CMSIS_GUARD_BITS, in, count);
    arm_fir_qN(&filter, in, out, count);
    arm_shift_qN(out, T_CMSIS_GUARD_BITS + T_CMSIS_SHIFT, out, count);
    for (unsigned at = 0; at < count; at++) printf("%ld\\n", (long)out[at]);
}
"""


def cmsis_output(samples, width):
    kind = f"q{width - 1}"
    Path("main.c").write_text(MAIN.replace("qN", kind))
    names = ("FilteringFunctions/arm_fir", "FilteringFunctions/arm_fir_init", "BasicMathFunctions/arm_shift")
    sources = [f"{LIBRARY}/Source/{name}_{kind}.c" for name in names]
    flags = ["-D__GNUC_PYTHON__", f"-I{LIBRARY}/Include", f"-I{LIBRARY}/PrivateInclude"]  # for a host
    subprocess.run(["gcc", *flags, "main.c", "t.c", *sources, "-o", "main"], check=True)
    printed = subprocess.check_output("./main", input=" ".join(map(str, samples.tolist())), text=True)
    return np.array(printed.split(), np.int64)


@pytest.mark.parametrize(("count", "bits"), [(35, 8), (36, 16), (21, 12), (3, 16)])
def test_cmsis_gives_the_models_output(count, bits):
    made = hwbeam.fir(count, bits, [(0, 0.4, 1), (0.5, 1, 0)], rounding="floor", name="t", folder=".")
    rng = np.random.default_rng(0)
    samples = np.r_[rng.integers(-32768, 32768, 300), np.repeat(rng.choice([-32768, 32767], 20), 5)]
    assert cmsis_output(samples, 16).tolist() == made.datapath().filter_and_sum(made.taps, samples).tolist()


@pytest.mark.parametrize(("taps", "bits", "frac_bits"), FILTERS)
def test_cmsis_gives_the_designed_gain_and_saturates(taps, bits, frac_bits):
    _, macros, width, _ = generate(taps, bits, frac_bits)
    shift = macros["CMSIS_GUARD_BITS"] + macros["CMSIS_SHIFT"]
    assert_designed_gain(cmsis_output(loud_samples(width), width), taps, frac_bits, width, shift)
