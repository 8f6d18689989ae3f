"""The lines of an AT modem that speaks plain text."""

from bitbandit_codec import const

_LONGEST = const(560)  # 242 bytes in hex, and what a modem puts before them


class Lines:
    """Bytes that are not printable ASCII are noise, and are left out. So is a line too long."""

    def __init__(self) -> None:
        self._line = bytearray(_LONGEST)
        self._size = 0

    def push(self, byte: int) -> str:
        """The line that this byte ends, or ""."""
        if byte == 10 or byte == 13:
            size, self._size = self._size, 0
            if size <= _LONGEST:
                return bytes(self._line[:size]).decode().strip()
        elif 32 <= byte < 127 and self._size <= _LONGEST:
            if self._size < _LONGEST:
                self._line[self._size] = byte
            self._size += 1
        return ""


def first_number(text: str) -> int:
    """The first run of digits, cut to fit a small integer; -1 if there is none."""
    value = -1
    for letter in text:
        if "0" <= letter <= "9":
            value = min(10 * max(value, 0) + ord(letter) - 48, 99_999_999)
        elif value >= 0:
            break
    return value
