"""Writing a project's files, and running its tools."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from hwbeam.base.errors import warn
from hwbeam.base.writing import check_writable, write_files
from hwbeam.firmware.toolchain import Recipe, make_products


@dataclass(frozen=True)
class Build:
    folder: Path
    sources: list[Path]
    recipe: Recipe
    compiled: bool
    usage: dict[str, int | float] = field(default_factory=dict)  # of the chip's resources

    @property
    def program(self) -> Path | None:
        return self.folder / self.recipe.products[0] if self.compiled else None


def write_and_make(
    folder: Path, files: dict[str, str], recipe: Recipe, obstacle: str | None = None
) -> tuple[list[Path], str | None]:
    """The files written, and what the tools printed; None without a toolchain."""
    if not (folder / "Makefile").exists():  # in a project of ours, products need no mark of their own
        for product in recipe.products:
            check_writable(folder / product)
    sources = sorted(files)
    written = write_files(
        {folder / name: text for name, text in (files | {"Makefile": recipe.makefile(sources)}).items()}
    )
    remove_products(folder, recipe.products)  # they were built from other sources
    if missing := recipe.missing():
        obstacle = (
            obstacle or f"{missing} was not found, so the project is not compiled; install {recipe.install}"
        )
    if obstacle is not None:
        warn(obstacle)
        return written, None
    return written, make_products(recipe, folder, sources)


def remove_products(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)
