from contextlib import ExitStack

import pytest

from tests.windows.wine import PYTHON, Windows, wine_running


def pytest_configure(config):
    if not PYTHON.exists():
        raise pytest.UsageError("Windows CPython is not installed; run `make test-windows`")
    if not hasattr(config, "workerinput"):  # the workers of pytest-xdist share one Wine
        stack = ExitStack()
        config.add_cleanup(stack.close)
        stack.enter_context(wine_running())


@pytest.fixture
def windows(tmp_path):
    return Windows(tmp_path / "user")
