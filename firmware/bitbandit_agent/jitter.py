"""A seed for ports without `os.urandom`, from whatever differs between two boots."""

import time
from hashlib import sha256


def entropy() -> int:
    pool = sha256()
    try:
        import random

        pool.update(str(random.getrandbits(30)).encode())  # most ports seed this from hardware
    except (ImportError, OSError):
        pass
    for _ in range(8):
        # The turns that fit in a millisecond vary with interrupts and clock drift.
        turns, start = 0, time.ticks_ms()  # type: ignore[attr-defined, unused-ignore]
        while time.ticks_ms() == start and turns < 20_000:  # type: ignore[attr-defined, unused-ignore]
            turns += 1
        pool.update(str((turns, time.ticks_us())).encode())  # type: ignore[attr-defined, unused-ignore]
    return int.from_bytes(pool.digest()[:8], "big")
