import time

import pytest


@pytest.fixture
def now(monkeypatch):
    """A clock that advances only while the program waits."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: now.append(now.pop() + seconds))
    return now
