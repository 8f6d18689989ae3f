"""Reports that wait for the link: a bounded queue, packed bit to bit when they leave."""

from bitbandit_codec.bits import put
from bitbandit_codec.frame import payload_size


class Outbox:
    """A ring of fixed slots, so queueing allocates nothing. When full it drops the oldest."""

    def __init__(self, bits: int, capacity: int) -> None:
        self._bits = bits
        self._slot = 2 + (bits + 7) // 8  # the label, then the report
        self._ring = bytearray(capacity * self._slot)
        self._first = 0
        self.capacity = capacity
        self.size = 0
        self.dropped = 0

    def add(self, label: int, report: "bytes | bytearray") -> None:
        if self.size == self.capacity:
            self.remove(1)
            self.dropped += 1
        ring, at = self._ring, self._at(self.size)
        ring[at] = label >> 8
        ring[at + 1] = label & 255
        at += 2
        for byte in report:
            ring[at] = byte
            at += 1
        self.size += 1

    def remove(self, reports: int) -> None:
        self._first = (self._first + reports) % self.capacity
        self.size -= reports

    def label(self, i: int) -> int:
        at = self._at(i)
        return self._ring[at] << 8 | self._ring[at + 1]

    def slot(self, i: int) -> bytearray:
        at = self._at(i)
        return self._ring[at : at + self._slot]

    def payload(self, reports: int) -> bytearray:
        out = bytearray(payload_size(reports, self._bits))
        end = 0
        for i in range(reports):
            at = self._at(i) + 2
            for left in range(self._bits, 0, -8):
                bits = min(left, 8)
                end = put(out, end, self._ring[at] >> 8 - bits, bits)
                at += 1
        if self._bits < 8:
            put(out, end, 1, 1)
        return out

    def _at(self, i: int) -> int:
        return (self._first + i) % self.capacity * self._slot
