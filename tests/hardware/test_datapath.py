"""The model against exact arithmetic on Python's own integers."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwbeam import DataPath, InputError


def finished(total, path):
    half = 2 ** (path.accumulator_bits - 1)
    value = Fraction((total + half) % (2 * half) - half, 2**path.shift) + Fraction(
        path.rounding == "nearest", 2
    )
    return max(-(2 ** (path.output_bits - 1)), min(2 ** (path.output_bits - 1) - 1, math.floor(value)))


@st.composite
def cases(draw):
    accumulator_bits, bits = draw(st.integers(4, 64)), draw(st.integers(4, 32))
    sizes = (
        draw(st.integers(2, 32)),
        accumulator_bits,
        draw(st.integers(0, accumulator_bits - 1)),
        draw(st.integers(2, 32)),
    )
    path = DataPath(*sizes, draw(st.sampled_from(["nearest", "floor"])))

    def numbers(bits, count):
        low, high = -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
        return draw(
            st.lists(st.sampled_from([low, high]) | st.integers(low, high), min_size=count, max_size=count)
        )

    return path, np.reshape(numbers(bits, 6), (3, 2)), np.reshape(numbers(path.sample_bits, 24), (4, 3, 2))


@given(cases())
def test_both_sums(case):
    path, codes, samples = case
    c, x = codes.astype(object), samples.astype(object)
    assert path.weight_and_sum(codes, samples).tolist() == [
        [
            finished(one[:, 0] @ c[:, 0] - one[:, 1] @ c[:, 1], path),
            finished(one[:, 0] @ c[:, 1] + one[:, 1] @ c[:, 0], path),
        ]
        for one in x
    ]
    assert path.filter_and_sum(codes, samples[..., 0]).tolist() == [
        finished(sum(x[time - tap, :, 0] @ c[:, tap] for tap in range(min(2, time + 1))), path)
        for time in range(4)
    ]


def test_samples_that_do_not_fit_are_refused():
    for samples in ([128], [0.5], [[1, 2]]):
        with pytest.raises(InputError):
            DataPath(8, 20, 7, 8).filter_and_sum([1, 2], samples)
