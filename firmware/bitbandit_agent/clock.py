"""MicroPython's millisecond ticks, which wrap at 2**30, on CPython too."""

import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_time: "Any" = time  # the two Pythons have different functions here

ticks_ms: "Callable[[], int]" = getattr(time, "ticks_ms", None) or (
    lambda: _time.monotonic_ns() // 1_000_000 & 0x3FFFFFFF
)
sleep_ms: "Callable[[int], None]" = getattr(time, "sleep_ms", None) or (
    lambda ms: time.sleep(ms / 1000)
)


def between_ms(earlier: int, later: int) -> int:
    """Right across a wrap, and for up to 12 days: twice as long as `ticks_diff` is."""
    return later - earlier & 0x3FFFFFFF
