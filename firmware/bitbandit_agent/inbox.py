"""Puts a model together from downlink frames. It is used whole or not at all."""

from bitbandit_codec import const, frame

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .policy import Policy

_LOYALTY = const(3)  # fruitless requests before a newer model may replace a half-received one


class Inbox:
    def __init__(self, policy: "Policy", mac: frame.Mac, compact: bool) -> None:
        self._policy = policy
        self._mac = mac
        self._compact = compact
        self.serial = b""  # of the model in use; it only rises, so an old model cannot be replayed
        self.body = b""
        self.parts: dict[int, bytes] = {}
        self.wanted = (b"", 0, 0)  # serial, label and last index of those parts
        self.requests = 0  # made since the last new part

    def take(self, data: bytes) -> bool:
        """Whether the frame was of use. Raises ValueError if it is damaged or foreign."""
        label, index, last, serial, part = frame.open_downlink(data, self._mac, self._compact)
        # A compact part has no serial: one that comes again must not start its model anew.
        if serial <= self.serial if serial else last and label == self._policy.label:
            return False
        if last:
            if (serial, label, last) != self.wanted:
                # On a lossy link, always turning to the newest model would never finish one.
                loyal = self.requests < _LOYALTY or serial < self.wanted[0]
                if self.parts and serial and loyal:
                    return False
                self.parts = {}
                self.wanted = (serial, label, last)
            if index in self.parts:
                return False
            self.requests = 0
            self.parts[index] = part
            if len(self.parts) <= last:
                return True
            part = b"".join(self.parts[i] for i in range(last + 1))
        self.parts = {}
        if self._compact:
            serial, part = frame.open_compact_model(label, part, self._mac)
        self.install(label, serial, part)
        return True

    def install(self, label: int, serial: bytes, body: bytes) -> None:
        if serial > self.serial:
            self._policy.install(label, body)
            self.serial, self.body = serial, body

    def missing(self) -> bytes:
        """The payload that asks for the next parts that are still missing."""
        _, label, last = self.wanted
        gaps = [i for i in range(last + 1) if i not in self.parts]
        mask = sum(1 << i - gaps[0] for i in gaps if i - gaps[0] < 32)
        return (label << 8 | gaps[0]).to_bytes(3, "big") + mask.to_bytes(4, "big")
