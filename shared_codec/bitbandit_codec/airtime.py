"""LoRa time on air, and the duty-cycle budget that both ends keep."""

from . import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_LONGEST_MS = const(15_000)
_WINDOW_S = const(3615)  # an hour, and a frame that straddles its start


def time_on_air_us(
    size: int, sf: int, bw_khz: int = 125, coding_rate: int = 5, preamble: int = 8
) -> int:
    """For SF7 to SF12, with an explicit header and the CRC on."""
    symbol_us = (1000 << sf) // bw_khz
    per_block = 4 * (sf - 2 if symbol_us >= 16_000 else sf)  # low data rate optimisation
    blocks = (max(0, 8 * size - 4 * sf + 44) + per_block - 1) // per_block
    return (4 * (preamble + coding_rate * blocks) + 49) * (symbol_us // 4)


class Budget:
    """A token bucket that keeps every sliding hour within the duty cycle.

    An hour can use a full bucket and an hour's refill, so the two add up to the allowance. It
    starts empty, so that not even a reboot loop can overspend.
    """

    def __init__(
        self, airtime_us: "Callable[[int], int]", mtu: int, duty_ppm: int, dwell_ms: int
    ) -> None:
        hour_ms = duty_ppm * 18 // 5
        limit_us = 1000 * min(dwell_ms or _LONGEST_MS, hour_ms // 2, _LONGEST_MS)
        while mtu and airtime_us(mtu) > limit_us:
            mtu -= 1
        self.mtu = mtu  # the longest frame that the limits allow
        capacity_ms = max(hour_ms // 16, (airtime_us(mtu) + 999) // 1000)
        self.capacity_us = 1000 * capacity_ms
        self._unlimited = duty_ppm >= 1_000_000
        self.refill_us_per_s = max(1, (hour_ms - capacity_ms) * 200 // (_WINDOW_S // 5))
        self.credit_us = self.capacity_us if self._unlimited else 0
        self._spare_ms = 0

    def advance(self, elapsed_ms: int) -> None:
        """Earn credit, in whole seconds so that frequent calls lose nothing to rounding."""
        self._spare_ms += max(0, elapsed_ms)
        seconds = min(self._spare_ms // 1000, self.capacity_us // self.refill_us_per_s + 1)
        self._spare_ms %= 1000
        self.credit_us = min(self.capacity_us, self.credit_us + seconds * self.refill_us_per_s)

    def spend(self, airtime_us: int) -> None:
        if not self._unlimited:
            self.credit_us -= airtime_us
