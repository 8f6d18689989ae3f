"""The wire to a radio modem: a UART, a serial port on Linux, or any stream that can be polled."""

import select
import sys

from bitbandit_codec import const

from .serial import open_uart

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

WIRE_OPTIONS = ("uart", "tx", "rx", "port", "baud")

_MAX_BYTES = const(1024)  # read in one call, so that endless noise cannot hold up the caller


class Wire:
    """Never waits. A named port that goes away is opened again."""

    def __init__(self, stream: "Any", baud: int) -> None:
        self._path = stream if isinstance(stream, str) else ""
        self._baud = baud
        self._byte = bytearray(1)
        self._unsent = b""
        self._stream: Any = None
        self._attach(_open_port(stream, baud) if self._path else stream)

    def gone(self) -> bool:
        return self._stream is None

    def idle(self) -> bool:
        return not (self.gone() or self._unsent)

    def write(self, data: bytes) -> None:
        """What the stream does not take now leaves during later reads."""
        self._unsent = b"" if self.gone() else data
        try:
            self._flush()
        except OSError:
            self._drop()

    def read(self) -> bytes:
        data = None
        try:
            if self.gone():
                self._attach(_open_port(self._path, self._baud))
            self._flush()
            # One byte at a time: asked for more, a UART waits for as long as bytes trickle in.
            for _ in range(_MAX_BYTES):
                if not self._events() & ~select.POLLOUT:
                    break
                if not self._stream.readinto(self._byte):
                    raise OSError  # ready and yet empty: hung up
                data = data or bytearray()
                data.append(self._byte[0])
        except OSError:
            self._drop()
        return bytes(data) if data else b""

    def _attach(self, stream: "Any") -> None:
        poller: Any = select.poll()
        poller.register(stream, select.POLLIN | select.POLLOUT)
        self._poll = getattr(poller, "ipoll", poller.poll)  # ipoll allocates nothing
        self._stream = stream

    def _events(self) -> int:
        for entry in self._poll(0):
            return int(entry[1])
        return 0

    def _flush(self) -> None:
        if self._unsent and self._events() & select.POLLOUT:
            self._unsent = self._unsent[self._stream.write(self._unsent) or 0 :]

    def _drop(self) -> None:
        self._unsent = b""
        if self._path and not self.gone():
            stream, self._stream = self._stream, None
            try:
                stream.close()
            except OSError:
                pass


def _open_port(path: str, baud: int) -> "Any":
    if sys.implementation.name != "micropython":
        import serial  # type: ignore[import-not-found, import-untyped, unused-ignore]

        return serial.Serial(path, baud, timeout=0, write_timeout=0.02, exclusive=True)
    # The unix port. Its termios knows few speeds, so the port keeps the one that stty gave it.
    termios: Any = __import__("termios")
    stream = open(path, "r+b")  # noqa: SIM115
    termios.setraw(stream.fileno())
    return stream


def stream_for(options: "dict[str, Any]", baud: int) -> "Any":
    """The UART or the port's name that a link's options give."""
    if "port" in options:
        return str(options["port"])
    if "uart" not in options:
        raise ValueError("missing option uart (or port, on a computer)")
    return open_uart(options, baud)
