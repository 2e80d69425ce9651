"""A whole firmware project: the portable core, one port, and the board's rendered driver."""

import os
import shlex
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from hwbeam.base.errors import InputError, ToolchainError, suggest, warn
from hwbeam.base.resources import data_folder
from hwbeam.base.templates import render
from hwbeam.base.writing import MARK, check_writable, write_files
from hwbeam.hardware.board import Board
from hwbeam.table.image import Table

PROGRAM = "firmware.elf"
STRICT_FLAGS = ("-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic")
SANITIZER_FLAGS = ("-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")


@dataclass(frozen=True)
class Target:
    compilers: tuple[str, ...]
    flags: tuple[str, ...]


TARGETS = {"host": Target(("cc", "gcc", "clang"), ("-O2",))}


@dataclass(frozen=True)
class Project:
    sources: list[Path]
    program: Path | None  # None where there is no compiler


def check_target(target: str) -> None:
    if target not in TARGETS:
        raise InputError(f"unknown target {target!r}; {suggest(target, TARGETS)}")


def build_firmware(board: Board, table: Table, target: str, folder: Path, sanitize: bool = False) -> Project:
    """`table` becomes the read-only built-in one."""
    check_target(target)
    table.check_board(board)
    flags = [*STRICT_FLAGS, *TARGETS[target].flags, *(SANITIZER_FLAGS if sanitize else ())]
    files = _sources(board, table, target)
    units = sorted(name for name in files if name.endswith(".c"))
    files["Makefile"] = render("c/Makefile.j2", flags=flags, units=units, program=PROGRAM)
    program = folder / PROGRAM
    check_writable(program)
    written = write_files({folder / name: text for name, text in files.items()})
    program.unlink(missing_ok=True)  # it was built from other sources
    compiler = _compiler(TARGETS[target])
    if compiler is None:
        warn("no C compiler was found, so the project is not compiled; install gcc or set CC")
        return Project(written, None)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        draft = Path(scratch, PROGRAM).resolve()
        try:
            run = subprocess.run(
                [*compiler, *flags, *units, "-o", draft],
                cwd=folder,
                capture_output=True,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise ToolchainError(
                f"cannot run the compiler {compiler[0]}: {error.strerror}; check CC"
            ) from error
        if run.returncode or not draft.exists():
            cause = next(
                (line for line in run.stderr.splitlines() if "error" in line), run.stderr.strip()[:200]
            )
            raise ToolchainError(
                f"{compiler[0]} failed: {cause or 'no output'}; run make in {folder} to see it all"
            )
        draft.replace(program)
    return Project(written, program)


def _sources(board: Board, table: Table, target: str) -> dict[str, str]:
    firmware = data_folder("firmware")
    files = {
        path.name: f"/* {MARK}: a copy that the next build replaces. */\n{path.read_text(encoding='utf-8')}"
        for folder in (firmware / "core", firmware / "ports" / target)
        for path in sorted(folder.glob("*.[ch]"))
    }
    sizes = [field.size_bytes for field in table.fields]
    values = {
        "board": board,
        "table": table,
        "field_sizes": sizes,
        "field_offsets": [sum(sizes[:index]) for index in range(len(sizes))],
        "padding_bits": -len(board.array) * sum(piece.bits for piece in board.bus.word) % 8,
    }
    return files | {
        name: render(f"c/{name}.j2", **values) for name in ("hwb_board.h", "hwb_bus.c", "hwb_builtin.c")
    }


def _compiler(target: Target) -> list[str] | None:
    if os.environ.get("CC", "").strip():
        return shlex.split(os.environ["CC"])
    return next(([name] for name in target.compilers if shutil.which(name)), None)
