"""The sample files that the manual's walk-throughs use."""

from pathlib import Path
from typing import Annotated

from hwbeam.app.api.catalog import Listing
from hwbeam.app.api.result import public_call
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.types import PathLike
from hwbeam.base.errors import warn
from hwbeam.base.resources import data_folder
from hwbeam.base.writing import write_files


@public_call
def examples(
    folder: Annotated[
        PathLike, Option("Files that are already there are kept.", "DIR", positional=True)
    ] = "examples",
) -> Listing:
    """Copy the manual's sample files and scripts to a folder, as `hwbeam examples` does.

    Returns
    -------
    Listing
        Its names are the files' paths.

    Examples
    --------
    >>> "examples/chamber.csv" in hwbeam.examples().names
    True
    """
    source = data_folder("examples")
    contents = {
        Path(folder) / path.relative_to(source): path.read_bytes()
        for path in sorted(source.rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
    }
    new = {path: data for path, data in contents.items() if not path.is_file()}
    for path, data in contents.items():
        if path not in new and path.read_bytes() != data:
            warn(f"{path} differs from the shipped file, and was kept")
    write_files(new)
    names = [path.as_posix() for path in contents]
    return Listing(names, {"files": names}, [f"The examples are in {folder}."])
