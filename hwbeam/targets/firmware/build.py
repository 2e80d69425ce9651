"""Writing a project's files, and running its tools."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from hwbeam.base.errors import warn
from hwbeam.base.writing import check_writable, holding, replace_together, write_files
from hwbeam.targets.firmware.toolchain import Recipe, make_products


@dataclass(frozen=True)
class Build:
    folder: Path
    sources: list[Path]
    recipe: Recipe
    compiled: bool
    usage: dict[str, int | float] = field(default_factory=dict)  # of the chip's resources
    product: int | None = 0  # which of the recipe's products is the program, if any is
    chip: str = ""  # an FPGA's name
    outcome: str | None = None  # what was done, where "compiled" does not say it
    pins: dict[str, str] = field(default_factory=dict)  # of an FPGA's ports
    stack_bytes: int = 0  # of a controller's RAM, which are kept free

    @property
    def program(self) -> Path | None:
        has_program = self.compiled and self.product is not None
        return self.folder / self.recipe.products[self.product or 0] if has_program else None


def write_and_make(
    folder: Path,
    files: dict[str, str],
    recipe: Recipe,
    obstacle: str | None = None,
    stale: Iterable[str] = (),
) -> tuple[list[Path], str | None]:
    """The files written, and what the tools printed; None without a toolchain.

    `stale` names what an earlier build in this folder may have made. It is removed if that build's
    Makefile names it.
    """
    earlier = _words_in(folder / "Makefile")
    for product in recipe.products:
        if product not in earlier:  # what our own Makefile makes needs no mark
            check_writable(folder / product)
    sources = sorted(files)
    contents = {
        folder / name: text for name, text in (files | {"Makefile": recipe.makefile(sources)}).items()
    }
    named = [name for name in stale if Path(name).name in earlier]
    outdated = [folder / name for name in (*recipe.products, *named)]  # they were built from other sources
    written = write_files(contents, removed=outdated)
    if missing := recipe.missing():
        obstacle = (
            obstacle or f"{missing} was not found, so the project is not compiled; install {recipe.install}"
        )
    if obstacle is not None:
        warn(obstacle)
        return written, None
    return written, make_products(recipe, folder, sources)


def _words_in(makefile: Path) -> set[str]:
    try:
        return set(re.findall(r"[\w.]+", makefile.read_text(encoding="utf-8", errors="replace")))
    except OSError:
        return set()


def remove_products(folder: Path, names: Iterable[str]) -> None:
    with holding([folder]):
        replace_together({folder / name: None for name in names})
