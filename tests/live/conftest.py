import pytest

from tests.support import need_tool


@pytest.fixture(scope="module")
def browser():
    need_tool("chromium")
    from tests.live.browser import chromium

    with chromium() as started:
        yield started
