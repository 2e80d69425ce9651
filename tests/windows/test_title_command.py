from pathlib import Path

TITLE = "flash --board ula8 --method kaiser"


def test_the_title_command_passes_in_cmd_with_the_table_of_linux(windows, cli):
    crc = cli(f"{TITLE} --json").json["table"]["crc32"]
    shown = windows.cmd(f"hwbeam {TITLE}")
    assert f"CRC-32 {crc}" in shown.out
    assert "PASS on a SIMULATED board" in shown.out
    assert not shown.err
    assert not list(Path().iterdir())
    assert list((windows.app_data / "hwbeam").rglob("sim/*"))
