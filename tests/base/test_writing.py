import errno
import os
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count, repeat
from pathlib import Path
from unittest.mock import Mock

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


def old_set():
    paths = [Path(name) for name in ("a.c", "b.c", "c.c", "outdated.o")]
    write_files({path: f"{MARK} old {path}" for path in paths})
    for number, path in enumerate(paths):
        os.utime(path, (number, number))
    return snapshot()


def snapshot():
    return {path.name: (path.read_text(), path.stat().st_mtime) for path in Path().iterdir()}


def write_new_set():
    write_files(
        {Path(name): f"{MARK} new" for name in ("a.c", "added.c", "b.c", "c.c")}, [Path("outdated.o")]
    )


def fail_to_replace(monkeypatch, name, failures):
    """Each try at replacing the file raises the next of `failures`, while there is one."""
    replace = os.replace

    def failing(source, target):
        if Path(target).name == name and (failure := next(failures, None)):
            raise failure
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)


@pytest.mark.parametrize("name", ["a.c", "added.c", "b.c", "c.c"])
def test_a_file_that_stays_open_is_named_and_the_others_are_put_back(monkeypatch, now, name):
    before = old_set()
    fail_to_replace(monkeypatch, name, repeat(OSError(errno.EBUSY, "Device or resource busy")))
    with pytest.raises(
        InputError, match=f"^cannot write {name}: it is open in another program; close it there$"
    ):
        write_new_set()
    assert snapshot() == before
    assert 1 < now[0] < 5


def test_a_file_that_is_open_for_a_moment_is_waited_for(monkeypatch, now):
    old_set()
    fail_to_replace(monkeypatch, "b.c", repeat(OSError(errno.EBUSY, "Device or resource busy"), 30))
    write_new_set()
    assert [text for text, _ in snapshot().values()] == [f"{MARK} new"] * 4


def test_ctrl_c_between_two_files_puts_the_first_back(monkeypatch):
    before = old_set()
    fail_to_replace(monkeypatch, "c.c", iter([KeyboardInterrupt]))
    with pytest.raises(KeyboardInterrupt):
        write_new_set()
    assert snapshot() == before


def test_a_file_that_cannot_be_put_back_is_named(monkeypatch):
    old_set()
    failure = OSError(errno.EIO, "Input/output error")
    fail_to_replace(monkeypatch, "a.c", iter([None, failure]))
    fail_to_replace(monkeypatch, "c.c", iter([failure]))
    with pytest.raises(InputError, match=r"c\.c: Input/output error\. a\.c could not be put back"):
        write_new_set()


def test_a_file_that_could_not_be_put_back_is_still_known_as_ours(monkeypatch):
    write_files({Path("a.bin"): "old", Path("b.bin"): "old"})
    failure = OSError(errno.EIO, "Input/output error")
    fail_to_replace(monkeypatch, "a.bin", iter([None, failure]))
    fail_to_replace(monkeypatch, "b.bin", iter([failure]))
    new = {Path("a.bin"): "new", Path("b.bin"): "new"}
    with pytest.raises(InputError, match="run it again"):
        write_files(new)
    write_files(new)
    assert Path("b.bin").read_text() == "new"


def folder_as_it_is():
    return {
        path: path.readlink() if path.is_symlink() else (path.read_bytes(), path.stat().st_mode)
        for path in Path().rglob("*")
        if not path.is_dir()
    }


@pytest.mark.parametrize("has_hard_links", [True, False])
@pytest.mark.parametrize("failure", [OSError(errno.EIO, "Input/output error"), KeyboardInterrupt()])
@pytest.mark.parametrize("is_pressed_again", [False, True])
@pytest.mark.parametrize("step", range(5))
def test_links_and_permissions_outlast_a_failure_at_any_step(
    monkeypatch, step, is_pressed_again, failure, has_hard_links
):
    write_files({Path(name): MARK + name for name in ("private.bin", "elsewhere/b.bin", "elsewhere/program")})
    Path("private.bin").chmod(0o600)
    os.link("private.bin", "second name")
    for name, target in {"b.bin": "b.bin", "program": "program", "dangling": "nothing"}.items():
        Path(name).symlink_to(f"elsewhere/{target}")
    Path("last.c").write_text(MARK)
    before = folder_as_it_is()
    replace, calls = os.replace, count()

    def failing(source, target):
        call = next(calls)
        if call == step and isinstance(failure, OSError):
            raise failure
        if is_pressed_again and call in (step + 1, step + 3):
            raise KeyboardInterrupt
        replace(source, target)
        if call == step:
            raise failure

    monkeypatch.setattr(os, "replace", failing)
    if not has_hard_links:
        monkeypatch.setattr(os, "link", Mock(side_effect=PermissionError))
    files = {Path(name): "new" for name in ("private.bin", "b.bin", "added.bin", "last.c")}
    with pytest.raises((InputError, KeyboardInterrupt)):
        write_files(files, removed=[Path("program"), Path("dangling")])
    assert next(calls) > step
    assert folder_as_it_is() == before
    assert Path("private.bin").samefile("second name") or not has_hard_links
