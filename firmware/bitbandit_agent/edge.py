"""Where numbers in the user's units become integers from 0 to SPAN, once."""

from array import array

from bitbandit_codec import SPAN, const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

_SMALL = const(1 << 29)  # two numbers below this have a difference that needs no heap


class Edge:
    """Converts values that are declared as (name, low, high). Whole numbers need no floats."""

    def __init__(self, declared: "Sequence[tuple[str, float, float]]") -> None:
        self.declared = declared
        self.clipped = 0
        # Five numbers a value: first, reach, down, gain, offset. With n = value - first, a whole
        # number with 0 <= n <= reach becomes ((n >> down) * gain + offset) >> 16.
        self.table = array("i")
        for _, low, high in declared:
            first = int(-(-low // 1))
            reach = int(high // 1) - first
            if reach < 1 or low < -_SMALL or high >= _SMALL:
                self.table.extend(array("i", (_SMALL, 0, 0, 0, 0)))
                continue
            down = 0
            while reach >> down > 0x7FFF:
                down += 1
            scale = (SPAN << 16) / (high - low)
            offset = int((first - low) * scale) + 0x8000
            self.table.extend(array("i", (first, reach, down, int(scale * (1 << down)), offset)))

    def convert(self, values: "Sequence[Any]", x: "array[int]") -> None:
        table = self.table
        at = 0
        for i in range(len(x)):
            value = values[i]
            if type(value) is int and 0 <= (n := value - table[at]) <= table[at + 1] > 0:
                x[i] = (n >> table[at + 2]) * table[at + 3] + table[at + 4] >> 16
            else:
                x[i] = self.scale(i, value)
            at += 5

    def scale(self, i: int, value: "Any") -> int:
        """The general way: floats, and anything out of range."""
        name, low, high = self.declared[i]
        try:
            if low <= value <= high:
                return int((value - low) / (high - low) * SPAN + 0.5)
            if value < low or value > high:
                self.clipped += 1
                return SPAN if value > high else 0
        except TypeError:
            pass
        raise ValueError("'%s' must be a number, not %r" % (name, value))
