"""The sample files that the manual's walk-throughs use."""

from pathlib import Path

from hwbeam.app.api.catalog import Listing
from hwbeam.app.api.result import job
from hwbeam.app.job.keywords import PathLike
from hwbeam.base.errors import warn
from hwbeam.base.resources import data_folder
from hwbeam.base.writing import write_files


@job
def examples(folder: PathLike = "examples") -> Listing:
    """Copy the manual's sample files and scripts to a folder, as `hwbeam examples` does.

    Parameters
    ----------
    folder : str or path, optional
        Files that are already there are kept.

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
