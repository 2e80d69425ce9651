import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from hwbeam import InputError
from hwbeam.base.writing import MARK, locked, write_files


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


def test_the_lock_excludes_other_threads_nests_and_leaves_no_file():
    counter = Path("count")
    counter.write_text("0")

    def add_one(_):
        with locked(Path()), locked(Path()):
            value = int(counter.read_text())
            time.sleep(0.001)
            counter.write_text(str(value + 1))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add_one, range(40)))
    assert counter.read_text() == "40"
    assert list(Path().iterdir()) == [counter]


def test_a_draft_left_by_a_killed_command_is_removed_and_a_live_one_is_not():
    abandoned, live = Path(".hwbeam-0123456789ab.tmp"), Path(".hwbeam-0123456789ab.unlocked.tmp")
    for path in (abandoned, live):
        path.write_text("half")
    write_files({Path("a.c"): MARK})
    assert not abandoned.exists()
    assert live.exists()
