"""Where the shipped boards, templates, examples and firmware sources are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def data_folder(name: str) -> Path:
    """A wheel keeps the data inside the package; a checkout keeps it beside the package."""
    installed = _PACKAGE / "_data" / name
    return installed if installed.is_dir() else _PACKAGE.parent / name


def is_shipped(path: Path) -> bool:
    """Whether it is one of hwbeam's own boards, parts or instrument dialects."""
    return path.is_relative_to(_PACKAGE) or path.is_relative_to(data_folder("boards"))
