import random
import re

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


@pytest.mark.parametrize("measuring", ["", "--no-measure"])
def test_an_exact_null_is_called_so_and_stays_a_number_in_the_json(cli, tmp_path, measuring):
    line = f"flash --board ula8 --method uniform --null 30 --quantizer round {measuring}"
    text = cli(line, "--report", str(tmp_path / "record.html")).out
    assert re.search(r"worst null \(dB\) +exact +exact", text)
    assert not re.search(r"-[23]\d\d\.\d", text + (tmp_path / "record.html").read_text("utf-8"))
    assert cli(line, "--json").json["beams"][0]["ideal"]["metrics"]["null_depth_db"] < -200
