"""Every command that the manual, the help, the docstrings and the sample files show."""

import re

import click

import hwbeam
from hwbeam.app.cli import NAMES, group
from tests.support import ROOT

_BLOCK = re.compile(r"^((?:.+\n)*)\n```(console|sh|bash|shell|text)\n((?s:.*?))^```", re.M)
_FOR_ONE_SYSTEM = re.compile(r"^On Linux\b", re.M)  # in the paragraph before a block
_IN_A_SENTENCE = re.compile(rf"`((?:hwbeam (?:{'|'.join(NAMES)})|pip|python -m)\b[^`]*)`")
_PLACEHOLDERS = re.compile(r" \[[A-Z]+\]|\{.*?\}")  # an optional word, and a field of an f-string
_PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
_SOURCES = ("hwbeam/**/*.py", "examples/*.py", "examples/*.toml", "templates/**/*.j2", "boards/**/*.toml")


def in_blocks(text):
    for before, language, block in _BLOCK.findall(text):
        if _FOR_ONE_SYSTEM.search(before):
            continue
        for line in filter(None, block.splitlines()):
            if line.startswith("$ ") or language not in ("console", "text"):
                yield line.removeprefix("$ ")


def in_help():
    root = click.Context(group)
    commands = [group.get_command(root, name) for name in NAMES if name != "completion"]  # that is for bash
    commands += group.get_command(root, "import").commands.values()
    examples = [command.epilog.splitlines()[-1].strip() for command in commands]
    return examples + [method["example"] for method in hwbeam.methods().to_dict()["methods"]]


def shown_commands():
    commands = in_help()
    for page in _PAGES:
        commands += in_blocks(page.read_text(encoding="utf-8"))
    for path in [*_PAGES, *(path for pattern in _SOURCES for path in ROOT.glob(pattern))]:
        for command in _IN_A_SENTENCE.findall(path.read_text(encoding="utf-8")):
            # A sentence may be wrapped within it, and in a source also its string.
            commands.append(" ".join(re.sub(r'"\n *f?"', "", _PLACEHOLDERS.sub("", command)).split()))
    return sorted(set(commands))
