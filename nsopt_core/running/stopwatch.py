"""The processor time of a run, which is what histories and profiles record."""

import time

TICK_SECONDS = 1 / 64  # Windows advances a thread's processor time in steps of this length.
_PROBES = 200  # So many readings last long enough for a clock of microseconds to advance several times.


class Stopwatch:
    """The seconds of processor time that this thread has used since the stopwatch was made.

    Where that clock is coarse, most iterations would seem to take no time. The wall clock is then used,
    but no further than one tick beyond the processor time, so that waiting is still not counted.
    """

    def __init__(self) -> None:
        self._is_coarse = _is_coarse()
        self._processor, self._wall = time.thread_time(), time.perf_counter()

    def __call__(self) -> float:
        used = time.thread_time() - self._processor
        return min(time.perf_counter() - self._wall, used + TICK_SECONDS) if self._is_coarse else used


def _is_coarse() -> bool:
    """Whether the thread's clock stands still. On Windows, `get_clock_info` claims a resolution that it lacks."""
    readings = set()
    for _ in range(_PROBES):
        readings.add(time.thread_time())
        if len(readings) > 2:
            return False
    return True
