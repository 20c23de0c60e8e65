import time

import numpy as np
import pytest

from nsopt_core import minimize
from nsopt_core.running.stopwatch import TICK_SECONDS, Stopwatch


@pytest.fixture
def coarse_clock(monkeypatch):
    """The thread's clock as on Windows."""
    exact = time.thread_time
    monkeypatch.setattr(time, "thread_time", lambda: exact() // TICK_SECONDS * TICK_SECONDS)


def test_every_iteration_takes_time_under_a_coarse_clock(coarse_clock, monkeypatch):
    wall = iter(np.arange(0, 1, 1e-6))
    monkeypatch.setattr(time, "perf_counter", lambda: next(wall))
    result = minimize(lambda x: (np.abs(x).sum(), np.sign(x)), [1.0, -2.0, 3.1], max_iter=10)
    assert len(result.history.time) > 3 and (np.diff(result.history.time, prepend=0) > 0).all()


def test_waiting_is_not_counted_under_a_coarse_clock(coarse_clock):
    stopwatch = Stopwatch()
    time.sleep(5 * TICK_SECONDS)
    assert 0 < stopwatch() <= 2 * TICK_SECONDS
