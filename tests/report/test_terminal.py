import random

import pytest

from hwbeam.app.report import terminal
from hwbeam.app.report.grid import Grid


@pytest.mark.parametrize("seed", range(20))
def test_a_table_that_fits_is_laid_out_as_rich_does_it(seed):
    rng = random.Random(seed)
    columns = rng.randint(1, 6)

    def words(most):
        return ["x" * rng.randint(1, most) for _ in range(columns)]

    header = [rng.choice([word, f"{word}\n(dB)"]) for word in words(6)]
    rows = [words(9) for _ in range(rng.randint(0, 4))]
    text_columns = rng.randint(0, columns)
    own = terminal._aligned(header, rows, text_columns, "-")
    by_rich = terminal._folded(header, rows, text_columns, 200, False)
    assert [line.rstrip() for line in own] == [line.rstrip() for line in by_rich]


def test_a_wide_table_is_folded_and_loses_nothing():
    lines = terminal.as_text([Grid("", ["name", "value"], [["n" * 300, "7"]])]).splitlines()
    assert max(map(len, lines)) <= 200
    assert "".join(lines[2:]).count("n") == 300
