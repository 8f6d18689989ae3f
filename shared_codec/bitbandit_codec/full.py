"""The baseline: the arm, then readings and reward as the bit patterns of 32-bit floats."""

from .bits import Reader, put, width

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from .model import Model
    from .rounding import Random


class Codec:
    def __init__(self, features: int, rows: int, option: int, random: "Random") -> None:
        self._rows = rows
        self._size = 4 * (features + 1)
        self.bits = 8 * self._size + width(rows)

    def encode(
        self, out: bytearray, row: int, x: "array[int]", reward: int, model: "Model", count: int
    ) -> None:
        """`x` holds bytes here: big-endian floats, the reward last. `reward` is not used."""
        for i in range(self._size):
            out[i] = x[i]
        put(out, 8 * self._size, row, width(self._rows))

    def decode(self, reader: Reader) -> "tuple[int, bytes]":
        floats = reader.take(8 * self._size).to_bytes(self._size, "big")
        row = reader.take(width(self._rows))
        if row >= self._rows:
            raise ValueError("no such arm")
        return row, floats
