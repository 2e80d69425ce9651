from pathlib import Path

import pytest

from hwbeam import InputError
from hwbeam.base.writing import MARK, write_files


def test_own_files_are_replaced():
    write_files({Path("a.c"): f"/* {MARK} */ 1"})
    write_files({Path("a.c"): f"/* {MARK} */ 2"})
    assert Path("a.c").read_text().endswith("2")


def test_one_foreign_file_stops_every_write():
    Path("mine.c").write_text("int precious;")
    with pytest.raises(InputError, match="did not generate"):
        write_files({Path("new.h"): MARK, Path("mine.c"): MARK})
    assert [path.name for path in Path().iterdir()] == ["mine.c"]
    assert Path("mine.c").read_text() == "int precious;"


def test_a_failed_write_leaves_the_old_file_and_no_litter(monkeypatch):
    def fill_the_disk(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    write_files({Path("a.c"): MARK})
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(InputError, match="No space"):
        write_files({Path("a.c"): MARK + " again"})
    assert [path.read_text() for path in Path().iterdir()] == [MARK]
