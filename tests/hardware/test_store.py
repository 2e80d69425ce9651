"""The store finds the newest calibration that holds, and reads no other."""

import os
from pathlib import Path

import pytest

import hwbeam
from hwbeam import HwbeamWarning, InputError
from hwbeam.base.operating import OperatingPoint
from hwbeam.hardware import store_index

FIRST_HZ, SECOND_HZ = 2.4e9, 2.5e9


@pytest.fixture
def store():
    return hwbeam.CalibrationStore("store")


@pytest.fixture
def files_read(monkeypatch):
    names = []

    def load(path):
        names.append(path.name)
        return hwbeam.load_calibration(path)

    monkeypatch.setattr(store_index, "load_calibration", load)
    return names


def made(board, mark, hertz=2.45e9, **changes):
    """`mark` is the phase of element 1, by which a test knows it."""
    keys = {
        "board": board.name,
        "fingerprint": f"{board.fingerprint:#010x}",
        "serial": "SN-1",
        "method": "made up",
        "frequency_hz": hertz,
        "positions_wl": board.at_frequency(hertz).array.positions_wl.tolist(),
        "gain_db": [0.0] * 8,
        "phase_deg": [0.0, float(mark), 0, 0, 0, 0, 0, 0],
    }
    return hwbeam.Calibration(**keys | changes)


def mark_of(store, board, serial="SN-1"):
    return store.find(board, serial).phase_deg[1]


def test_the_newest_is_by_number_and_not_by_name_or_time(store, ula8):
    folder = store.add(made(ula8, 1)).parent
    for number in (1000, 999):
        made(ula8, number / 10).save(folder / f"calibration-{number}.toml")
    assert mark_of(store, ula8) == 100
    assert store.add(made(ula8, 4)).name == "calibration-1001.toml"
    assert [one.phase_deg[1] for one in store.calibrations()] == [4, 100, 99.9, 1]


def test_newer_ones_for_another_frequency_mode_or_geometry_are_passed_over(store, ula8):
    wider = (1.1 * ula8.array.positions_wl).tolist()
    raised = (ula8.array.positions_wl + [[0, 0.1 * (element == 2)] for element in range(8)]).tolist()
    store.add(made(ula8, 1))
    store.add(made(ula8, 2))
    for changes in ({"hertz": FIRST_HZ}, {"mode": "tx"}, {"positions_wl": wider}, {"positions_wl": raised}):
        store.add(made(ula8, 9, **changes))
    assert mark_of(store, ula8) == 2
    with pytest.warns(HwbeamWarning, match=r"only at .*2.4 GHz on receive"):
        assert store.find(ula8.at_frequency(SECOND_HZ), "SN-1") is None


def test_units_are_kept_apart(store, ula8):
    serials = ["SN-1", "sn-1", "SN/1", "SN_1"]
    paths = [store.add(made(ula8, mark, serial=serial)) for mark, serial in enumerate(serials)]
    assert len({str(path.parent).lower() for path in paths}) == len(serials)
    made(ula8, 9, serial="SN-2").save(paths[0].with_name("calibration-002.toml"))  # put there by mistake
    assert [mark_of(store, ula8, serial) for serial in serials] == [0, 1, 2, 3]


def test_each_point_takes_its_own_newest_and_they_are_joined_once(store, ula8):
    points = [OperatingPoint(FIRST_HZ), OperatingPoint(SECOND_HZ)]
    store.add(made(ula8, 1, FIRST_HZ))
    with pytest.raises(InputError, match=r"but not for receive at 2.5 GHz"):
        store.find_for_unit(ula8, "SN-1", points)
    store.add(made(ula8, 2, SECOND_HZ, dead_elements=[4]))
    store.add(made(ula8, 3, FIRST_HZ, simulated=True))
    joined, path = store.find_for_unit(ula8, "SN-1", points)
    assert [joined.at(one.frequency_hz).phase_deg[1] for one in points] == [3, 2]
    assert (joined.dead_elements, joined.simulated, joined.covers(ula8.point)) == ([4], True, False)
    assert store.find_for_unit(ula8, "SN-1", points) == (joined, path)


def test_an_older_sweep_gives_only_the_points_that_a_newer_one_lacks(store, ula8):
    points = [OperatingPoint(FIRST_HZ), OperatingPoint(SECOND_HZ)]
    first = made(ula8, 1, FIRST_HZ)
    store.add(first.with_points([first, made(ula8, 2, SECOND_HZ)]))
    store.add(made(ula8, 3, FIRST_HZ))
    joined, _ = store.find_for_unit(ula8, "SN-1", points)
    assert [joined.at(one.frequency_hz).phase_deg[1] for one in points] == [3, 2]


def test_another_releases_index_is_made_again(store, ula8, files_read, monkeypatch):
    store.add(made(ula8, 1))
    store.add(made(ula8, 2, FIRST_HZ))
    monkeypatch.setattr(store_index, "VERSION", "9.0.0")
    assert mark_of(store, ula8) == 1
    assert files_read == ["calibration-002.toml", "calibration-001.toml"]


def test_a_tables_calibration_is_found_by_its_numbers_and_first_in_the_units_own_folder(store, ula8):
    old = made(ula8, 1)
    for calibration in (old, made(ula8, 2), made(ula8, 1, serial="A"), made(ula8, 3, serial="Z")):
        store.add(calibration)
    assert store.find_by_id(ula8.fingerprint, old.id, "SN-1")[0] == old
    assert store.find_by_id(ula8.fingerprint + 1, old.id, None) is None
    Path("store/.index").unlink()
    assert store.find_by_id(ula8.fingerprint, made(ula8, 3).id, "SN-1")[0].serial == "Z"
    assert store.find_by_id(ula8.fingerprint, made(ula8, 4).id, "SN-1") is None


def test_a_search_reads_only_the_file_that_it_chooses(store, ula8, files_read):
    oldest = made(ula8, 1)
    store.add(oldest)
    for number in range(20):
        store.add(made(ula8, 2, FIRST_HZ + 1e6 * number))
    assert store.find(ula8, "SN-1") == store.find_by_id(ula8.fingerprint, oldest.id, None)[0] == oldest
    assert files_read == ["calibration-001.toml"] * 2


def test_a_store_with_no_index_or_a_damaged_one_is_read_once(store, ula8, files_read):
    for mark, hertz in enumerate([2.45e9, FIRST_HZ, SECOND_HZ]):
        store.add(made(ula8, mark, hertz))
    index = Path("store/.index")
    for damaged in (b"", index.read_bytes()[:-9], index.read_bytes().replace(b"24", b"25")):
        index.write_bytes(damaged)
        files_read.clear()
        assert (mark_of(store, ula8), mark_of(store, ula8), len(files_read)) == (0, 0, 3 + 1)


@pytest.mark.parametrize("later_ns", [0, 10**9], ids=["same time", "same size"])
def test_a_file_that_is_edited_or_removed_counts_as_it_now_is(store, ula8, later_ns):
    store.add(made(ula8, 1))
    path = store.add(made(ula8, 2, mode="tx"))
    assert mark_of(store, ula8) == 1
    modified_ns = path.stat().st_mtime_ns + later_ns
    path.write_text(path.read_text().replace('"tx"', '"rx"' if later_ns else '"rx" '))
    os.utime(path, ns=(modified_ns, modified_ns))
    assert mark_of(store, ula8) == 2
    path.unlink()
    assert mark_of(store, ula8) == 1


def test_an_older_calibration_does_not_replace_a_damaged_one(store, ula8):
    store.add(made(ula8, 1))
    path = store.add(made(ula8, 2))
    path.write_text(path.read_text()[:150])
    with pytest.raises(InputError, match=r"calibration-002.toml.*Fix or move"):
        store.find(ula8, "SN-1")


def test_an_index_that_cannot_be_written_stops_nothing(store, ula8):
    Path("store/.index").mkdir(parents=True)
    store.add(made(ula8, 1))
    assert mark_of(store, ula8) == 1
