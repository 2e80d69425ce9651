import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from tests.support import ROOT, STRICT, need_tool, weights_of

PRINTER = r"""
#include <stdio.h>
#include "hwbeam_table.h"
int main(void)
{
    int beam, element, field;
    for (beam = 0; beam < HWBEAM_TABLE_BEAMS; beam++)
        for (element = 0; element < HWBEAM_TABLE_ELEMENTS; element++) {
            for (field = 0; field < HWBEAM_TABLE_FIELDS; field++)
                printf("%ld ", (long)hwbeam_table_codes[beam][element][field]);
            printf("%d %d\n", hwbeam_table_weights_q15[beam][element][0],
                   hwbeam_table_weights_q15[beam][element][1]);
        }
    return 0;
}
"""
COMPILERS = {"c": ["gcc", "-std=c99"], "c++": ["g++", "-x", "c++", "-std=c++11"]}


def printed(table_language, main_language):
    Path("main.c").write_text(PRINTER)
    for source, language in (("out/hwbeam_table.c", table_language), ("main.c", main_language)):
        need_tool(COMPILERS[language][0])
        subprocess.run([*COMPILERS[language], *STRICT, "-Iout", "-c", source], check=True)
    subprocess.run(["gcc", "main.o", "hwbeam_table.o", "-o", "printer"], check=True)
    return np.loadtxt(subprocess.check_output(["./printer"], text=True).splitlines(), int)


@pytest.mark.parametrize("languages", [("c", "c"), ("c++", "c++"), ("c", "c++")])
@pytest.mark.parametrize("board", ["--board ula8", "--elements 5 --word-bits 18"])
def test_a_linked_program_prints_the_codes_that_read_returns(cli, board, languages):
    beams = f"{board} --method kaiser --steer 0 --steer -25"
    flashed = cli(f"flash {beams} --json").json
    assert cli(f"generate --format c -o out {beams} --json").json["table"] == flashed["table"]
    held = [
        list(code.values())
        for beam in cli("read --json").json["beams"]
        for code in beam["quantized"]["codes"]
    ]
    rows = printed(*languages)
    assert rows[:, :2].tolist() == held
    gains = np.concatenate([weights_of(beam["quantized"]) for beam in flashed["beams"]])
    assert np.abs(rows[:, 2:] @ [1, 1j] / 32768 - gains).max() <= 1 / 32768
    assert rows[:, 2].max() == 32767


def test_names_stay_text_in_c_and_the_header_rebuilds_the_table(cli):
    nasty = 'x */ #error no /* ??/\n"\xe9\U0001f4e1\\'
    board = tomllib.loads((ROOT / "boards" / "ula8.toml").read_text()) | {"name": nasty}
    Path("board.toml").write_text(tomli_w.dumps(board), encoding="utf-8")
    Path("mask.csv").write_text("from_deg,to_deg,level\n-90,-30,0\n-10,10,1\n30,90,0\n")
    beams = [
        {"name": nasty, "method": "minimax", "mask": "mask.csv"},
        {"method": "kaiser", "sidelobe_db": -25},
    ]
    Path("in.toml").write_text(
        tomli_w.dumps({"format_version": 1, "board": "board.toml", "beams": beams}), encoding="utf-8"
    )
    first = cli("generate -o out --design in.toml --json").json["table"]
    assert printed("c", "c").shape == (16, 4)
    assert cli("build --target host -o firmware --design in.toml --json").json["program"]
    header = Path("out/hwbeam_table.h").read_text()
    recorded = header[header.index(" *   format_version") : header.index("\n */")]
    Path("again.toml").write_text("\n".join(row[5:] for row in recorded.splitlines()))
    Path("mask.csv").unlink()
    assert cli("generate -o out --design again.toml --board board.toml --json").json["table"] == first


def test_the_same_inputs_give_the_same_bytes(cli):
    for folder in ("one", "two/deeper"):
        cli(f"generate --board ura6x2 --method taylor --steer 10,20 -o {folder}")
    for name in ("hwbeam_table.h", "hwbeam_table.c"):
        assert Path("one", name).read_bytes() == Path("two/deeper", name).read_bytes()


def test_a_header_from_another_table_does_not_compile(cli):
    need_tool("gcc")
    cli("generate --board ula8 -o one")
    cli("generate --board ula8 --steer 9 -o two")
    Path("two/hwbeam_table.h").replace("one/hwbeam_table.h")
    assert (
        "another table"
        in subprocess.run(["gcc", "-c", "one/hwbeam_table.c"], capture_output=True, text=True).stderr
    )


def test_a_users_file_is_never_replaced(cli):
    Path("hwbeam_table.c").write_text("mine")
    assert "did not generate" in cli("generate --board ula8 -o .", status=2).err
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    assert "letter" in cli("generate --board ula8 -o . --name ../x", status=2).err
