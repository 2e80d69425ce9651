"""Names of files as users write them: with ~ for the home folder, or with wildcards."""

import os
import re
from pathlib import Path

from hwbeam.base import shell
from hwbeam.base.errors import warn
from hwbeam.base.reading import in_order_of_numbers
from hwbeam.base.tables.overrule import plain_file

_HOME_ON_WINDOWS = re.compile(r"~([/\\]|$)")  # there, other names begin with it too, as in ~$book.xlsx


def exists(name: str) -> bool:
    """Whether there is a file or a folder of that very name, apart from any overrule."""
    return os.path.lexists(plain_file(name))


def with_home(name: str) -> str:
    """With a leading ~ written out, unless there is a file of that very name."""
    if not name.startswith("~") or (shell.IS_WINDOWS and not _HOME_ON_WINDOWS.match(name)):
        return name
    expanded = os.path.expanduser(name)  # noqa: PTH111  # a Path would raise for an unknown user
    if expanded != name and exists(name):
        warn(f"{name} is in the working folder, so that is used; for the home folder, write {expanded}")
        return name
    return expanded


def user_path(name: str | os.PathLike[str]) -> Path:
    return Path(with_home(os.fspath(name)))


def relative_name(name: str, folder: Path) -> str:
    """As a file in `folder` names it, on any system."""
    try:
        return Path(os.path.relpath(name, folder)).as_posix()
    except ValueError:  # it is on another drive
        return Path(name).resolve().as_posix()


def has_wildcard(name: str) -> bool:
    """Whether it has a * or a ?, other than in its overrule or in the \\\\?\\ of a long name on Windows."""
    _, path = os.path.splitdrive(plain_file(name))
    return "*" in path or "?" in path


def matching_files(name: str, takes_ranges: bool) -> list[str]:
    """The files that a name stands for, in the order of their numbers. Each keeps the name's overrule.

    Brackets are part of a name. Only where that finds nothing may they be a range, as in beam[0-3].csv.
    """
    import glob

    if exists(name):
        return [name]
    file = plain_file(name)
    overrule = str(Path(name)).removeprefix(str(file))
    patterns = [str(file).replace("[", "[[]")]
    if takes_ranges:
        patterns += [str(Path(glob.escape(str(file.parent)), file.name)), str(file)]
    for pattern in patterns:
        if found := glob.glob(pattern):  # noqa: PTH207  # Path.glob takes no absolute pattern
            return [f"{one}{overrule}" for one in in_order_of_numbers(map(Path, sorted(found)))]
    return []
