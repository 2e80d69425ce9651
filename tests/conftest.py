import gc
import json
import os
import signal
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run side by side

from dataclasses import dataclass
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

import hwbeam
from hwbeam.app.cli import run
from hwbeam.targets.firmware.project import build_firmware
from hwbeam.targets.table.quantize import broadside_table
from tests.deferred_state import WRITE_EVERY_CHANGE, defer_receive_codes
from tests.emulators.fpga import build_fpga_harness
from tests.emulators.machines import build_uno_harness
from tests.support import need_tool, unavailable

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # as the command line does


def pytest_collection_finish():
    gc.freeze()  # the modules and the list of tests stay to the end, so no collection need go through them


collect_ignore = ["windows"]  # `make test-windows` installs what those need, and names the folder

_FOLDER_VARIABLES = (
    *("XDG_STATE_HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME"),  # platformdirs reads these on Linux and macOS
    "WIN_PD_OVERRIDE_LOCAL_APPDATA",  # and this on Windows
    "HWBEAM_CALIBRATIONS",
)


@pytest.fixture(scope="session", autouse=True)
def one_font_cache():
    """Or else every process that plots would list the fonts anew."""
    import matplotlib.font_manager

    os.environ["MPLCONFIGDIR"] = matplotlib.get_cachedir()


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A shell's background job ignores SIGINT, and so would the tests and each process that they start."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def _use_own_folders(monkeypatch, folder):
    for name in _FOLDER_VARIABLES:
        monkeypatch.setenv(name, str(folder / name))
    monkeypatch.setenv("HWBEAM_PORT", f"sim://?state={folder / 'sim'}")
    for name in ("CC", "HWBEAM_UNITS", "HWBEAM_BENCH"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session", autouse=True)
def own_folders_of_the_session(one_font_cache, tmp_path_factory):
    """For fixtures that outlive a test, and are set up before its folders."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        _use_own_folders(monkeypatch, tmp_path_factory.mktemp("session"))
        yield


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    """No test sees the user's port, state or cache, and each works in an empty folder."""
    _use_own_folders(monkeypatch, tmp_path)
    monkeypatch.setenv("HWBEAM_DEBUG", "1")
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")


@pytest.fixture(autouse=True)
def patient_time_limit(monkeypatch):
    """A busy machine can stall a test for longer than the usual limit on transmitting."""
    monkeypatch.setattr("hwbeam.devices.link.time_limit.LIMIT_MS", 60_000)


@pytest.fixture(autouse=True)
def fewer_state_writes(request, monkeypatch):
    if request.path.parent.name not in WRITE_EVERY_CHANGE:
        defer_receive_codes(monkeypatch)


@pytest.fixture
def now(monkeypatch):
    """A clock that advances only while the program waits."""
    now = [0.0]

    def sleep(seconds):
        now[0] += seconds

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(time, "sleep", sleep)
    return now


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process. The first argument is split at spaces; the rest are not."""

    def invoke(line, *more, status=0):
        capsys.readouterr()
        result = Result(run([*line.split(), *map(str, more)]), *capsys.readouterr())
        assert result.status == status, result.err or result.out
        if status >= 2:
            assert result.err.startswith("error: ")
            assert len(result.err.splitlines()) == 1
        return result

    return invoke


@pytest.fixture(scope="session")
def ula8():
    return hwbeam.load_board("ula8")


@pytest.fixture(scope="session")
def host_firmware(ula8, tmp_path_factory):
    need_tool("gcc")
    folder = tmp_path_factory.mktemp("firmware")
    return build_firmware(ula8, broadside_table(ula8), "host", folder, sanitize=True).program


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    """The program for a target and a shipped board, built once."""

    @cache
    def build(target, name="ula8", steers=False):
        from tests.steering.units import steerable_table  # it loads many boards

        board = hwbeam.load_board(name)
        table = steerable_table(board) if steers else broadside_table(board)
        result = build_firmware(board, table, target, tmp_path_factory.mktemp(target))
        return result.program or unavailable(f"{result.recipe.missing()} is not installed")

    return build


@pytest.fixture(scope="session")
def uno_harness(tmp_path_factory):
    return build_uno_harness(tmp_path_factory.mktemp("simavr"))


@pytest.fixture(scope="session")
def fpga_harness(tmp_path_factory):
    @cache
    def build(name):
        board = hwbeam.load_board(name)
        return build_fpga_harness(board, broadside_table(board), tmp_path_factory.mktemp(name))

    return build
