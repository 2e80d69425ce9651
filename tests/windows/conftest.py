import pytest

from tests.windows.wine import PYTHON, Windows, wine_running


@pytest.fixture(scope="session")
def wine():
    if not PYTHON.exists():
        pytest.fail("Windows CPython is not installed; run `make test-windows`")
    with wine_running():
        yield


@pytest.fixture
def windows(wine, tmp_path):
    return Windows(tmp_path / "user")
