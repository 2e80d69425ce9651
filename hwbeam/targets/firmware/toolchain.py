"""A project's build steps: written as a Makefile, and run here without needing make."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hwbeam.base.errors import InputError, ToolchainError
from hwbeam.base.shell import IS_WINDOWS
from hwbeam.base.templates import render
from hwbeam.base.writing import MARK, holding, replace_together

_VARIABLE = re.compile(r"\$\((\w+)\)")
_CAUSE = re.compile("error|overflowed|will not fit|not within region|can't open|not in sync", re.IGNORECASE)


@dataclass(frozen=True)
class Recipe:
    """A command is a list of words. $(NAME) stands for a variable, which the environment overrides."""

    commands: Sequence[Sequence[str]]
    products: tuple[str, ...]  # the program first, and the last to be made last
    install: str
    variables: Mapping[str, str] = field(default_factory=dict)
    needs: Sequence[str] = ()  # files of the toolchain, beside its programs
    upload: Sequence[str] = ()

    def makefile(self, sources: Sequence[str]) -> str:
        return render("Makefile.j2", recipe=self, sources=sources, commands=map(" ".join, self.commands))

    def expand(self, command: Sequence[str], **values: str) -> list[str]:
        def value(match: re.Match[str]) -> str:
            return values.get(match[1]) or os.environ.get(match[1], "").strip() or self.variables[match[1]]

        program, *arguments = (_VARIABLE.sub(value, word) for word in command)
        try:
            return [*(_words_of(program) if command[0] == "$(CC)" else [program]), *arguments]
        except ValueError as error:
            raise InputError(f"cannot read CC: {error}") from error

    def missing(self) -> str | None:
        """The first tool that is not there. One that the user named is tried anyway."""
        for command in self.commands:
            named = any(os.environ.get(name, "").strip() for name in _VARIABLE.findall(command[0]))
            if not named and shutil.which(program := self.expand(command)[0]) is None:
                return program
        return next((path for path in self.expand(["", *self.needs])[1:] if not Path(path).exists()), None)


def _words_of(compiler: str) -> list[str]:
    """CC may hold options. On Windows a backslash is no escape, and a path with spaces needs no quotes."""
    if not IS_WINDOWS:
        return shlex.split(compiler)
    if shutil.which(compiler):
        return [compiler]
    words = shlex.shlex(compiler, posix=True)
    words.whitespace_split = True
    words.commenters = ""
    words.escape = ""
    words.quotes = '"'
    return list(words)


def copied_sources(*folders: Path) -> dict[str, str]:
    return {
        path.name: f"/* {MARK}: a copy that the next build replaces. */\n{path.read_text(encoding='utf-8')}"
        for folder in folders
        for path in sorted(folder.iterdir())
        if path.suffix in (".c", ".h", ".ino", ".ld", ".v")
    }


def run_tool(command: Sequence[str], folder: Path, advice: str, timeout_s: float | None = None) -> str:
    """Its output and errors, as one text."""
    try:
        run = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=timeout_s,
        )
    except subprocess.TimeoutExpired as error:
        raise ToolchainError(f"{command[0]} did not finish in {timeout_s:g} s; {advice}") from error
    except OSError as error:
        raise ToolchainError(f"cannot run {command[0]}: {error.strerror}; {advice}") from error
    if run.returncode:
        cause = next(filter(_CAUSE.search, run.stdout.splitlines()), run.stdout.strip()[:200])
        raise ToolchainError(f"{command[0]} failed: {cause.strip()[-300:] or 'no output'}; {advice}")
    return run.stdout


def make_products(recipe: Recipe, folder: Path, sources: Sequence[str]) -> str:
    """Builds in a copy, so that a failure leaves nothing half made. Returns what the tools printed."""
    advice = f"run make in {folder} to see it all"
    printed = ""
    try:
        with tempfile.TemporaryDirectory(prefix=".hwbeam-", dir=folder, ignore_cleanup_errors=True) as name:
            scratch = Path(name)
            for source in sources:
                (scratch / source).parent.mkdir(exist_ok=True)
                shutil.copyfile(folder / source, scratch / source)
            for command in recipe.commands:
                printed += run_tool(recipe.expand(command), scratch, advice)
            for product in recipe.products:
                if not (scratch / product).exists():
                    raise ToolchainError(
                        f"{recipe.expand(recipe.commands[0])[0]} made no {product}; {advice}"
                    )
            with holding([folder]):
                replace_together({folder / product: scratch / product for product in recipe.products})
    except OSError as error:
        raise InputError(f"cannot build in {folder}: {error.strerror}") from error
    return printed
