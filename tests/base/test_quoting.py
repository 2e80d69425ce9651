"""Words of printed commands, as real shells read them. tests/windows does the same for cmd.exe."""

import random
import shutil
import subprocess

import pytest

from hwbeam.base import shell

PARTS = [*"ab15-.,:/=#@+_ $%`!^&();'\"\\~*?[]{}<>|é\u201c\u2019", "$HOME", "%PATH%", "--x=", "$(id)"]


def awkward_words(count):
    generator = random.Random(3)
    return ["".join(generator.choices(PARTS, k=generator.randint(0, 6))) for _ in range(count)]


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("-30:30:15", "-30:30:15"),
        ("--focus=0,-0.5,1", "--focus=0,-0.5,1"),
        ("cut.csv#angle=1:deg,level=3", "cut.csv#angle=1:deg,level=3"),
        ("sim://?unit=raw&seed=3", '"sim://?unit=raw&seed=3"'),
        (r"C:\My boards\a (2).toml", r'"C:\My boards\a (2).toml"'),
        ("Ann's; a^b", '"Ann\'s; a^b"'),
        ("-oa.csv", '"-oa.csv"'),
        ("@unit", '"@unit"'),
        ("#7", '"#7"'),
        ("1,", '"1,"'),
        ("50%", '"50%"'),
        ("in US$", '"in US$"'),
        ("cost$5 each", 'cost"$"5" each"'),
        ("a%PATH%", 'a"%"PATH"%"'),
        ("", '""'),
    ],
)
@pytest.mark.parametrize("is_windows", [False, True])
def test_a_word_that_all_shells_can_read_is_the_same_on_every_system(text, word, is_windows, monkeypatch):
    monkeypatch.setattr(shell, "IS_WINDOWS", is_windows)
    assert shell.quoted(text) == word


@pytest.mark.parametrize(
    ("text", "on_posix", "on_windows"),
    [
        ("go!now", "'go!now'", '"go!now"'),
        ('5" dish', "'5\" dish'", '"5"" dish"'),
        ("C:\\out\\", "'C:\\out\\'", "C:\\out\\"),
        ("C:\\my out\\", "'C:\\my out\\'", '"C:\\my out\\\\"'),
        (r"\\lab\c$\a.csv", r"'\\lab\c$\a.csv'", r'"\\lab\c$\a.csv"'),
        ("$HOME", "'$HOME'", '$"HOME"'),
        ("a`b $(c)", "'a`b $(c)'", '"a``b `$(c)"'),
    ],
)
def test_any_other_is_written_for_the_system(text, on_posix, on_windows, monkeypatch):
    for is_windows, word in ((False, on_posix), (True, on_windows)):
        monkeypatch.setattr(shell, "IS_WINDOWS", is_windows)
        assert shell.quoted(text) == word


@pytest.mark.skipif(shell.IS_WINDOWS or not shutil.which("sh"), reason="there is no POSIX shell")
def test_a_posix_shell_gives_back_any_text():
    words = awkward_words(2000)
    script = "printf '%s\\n' " + shell.command_line(words)
    printed = subprocess.run(["sh"], input=script, capture_output=True, encoding="utf-8", check=True).stdout
    assert printed.splitlines() == words


@pytest.mark.parametrize("is_windows", [False, True])
def test_advice_can_be_read_back(is_windows, monkeypatch):
    monkeypatch.setattr(shell, "IS_WINDOWS", is_windows)
    for word in awkward_words(2000):
        assert shell.unquoted(shell.quoted(word)) == word
