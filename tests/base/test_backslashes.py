from pathlib import Path

import pytest


@pytest.mark.parametrize("name", [r"C:\Users\a.toml", r"lab\mine.toml", r"lab\new.toml", r"..\boards\b.toml"])
def test_a_windows_path_in_double_quotes_gets_advice(cli, name):
    Path("design.toml").write_text(f'format_version = 1\nboard = "{name}"\n[[beams]]\nmethod = "hann"\n')
    assert 'write a path as "C:/lab/a.csv"' in cli("design --design design.toml", status=2).err


def test_another_mistake_does_not(cli):
    Path("design.toml").write_text('format_version = 1\nboard = "ula8\n')
    assert "backslash" not in cli("design --design design.toml", status=2).err
