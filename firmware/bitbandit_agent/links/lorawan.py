"""LoRaWAN through an AT modem: joining, sending and trying again, whatever the modem's dialect.

The conversation is one generator, so it reads from top to bottom and yet never waits. Each `yield`
gives the caller its time back, and returns the modem's next line, or "" when there is none.
"""

from binascii import hexlify, unhexlify
from random import getrandbits

from bitbandit_codec import const

from ..clock import between_ms, ticks_ms
from . import Link
from .at_lines import Lines
from .lorawan_plan import Plan
from .wire import Wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import Any, TypeAlias

    Script: TypeAlias = Generator[None, str, Any]

ON_AIR_MS = const(40_000)  # for a join or an uplink to end, with the repeats a network may ask for
BUSY_MS = const(10_000)
_ANSWER_MS = const(3000)
_MAX_GAP_MS = const(500)  # held against the modem for one call: the application may have been away
_HOUR_MS = const(3_600_000)
_SILENCE_MS = const(86_400_000)  # after this, uplinks ask whether the network still knows us
_MAX_CHECKS = const(4)
_MAX_TRIES = const(8)
_MAX_FRAMES = const(4)


class Trouble(Exception):
    """The conversation must start over."""


class _Silence(Trouble):
    pass


class ModemLink(Link):
    """`stream` is a UART, a port's name or any stream that can be polled. `clock` is for tests.

    `problem` says why frames are not leaving, and is "" while they are. `lost` counts the frames
    that were taken, and then given up: the modem kept refusing them, or fell silent over them.
    """

    compact = True
    reply_ms = 9000  # the second window opens as late as 6 s, and may be at SF12
    baud = 0  # as the modem leaves the factory

    def __init__(
        self,
        stream: "Any",
        radio: "dict[str, Any] | None",
        options: "dict[str, Any] | None" = None,
        clock: "Callable[[], int]" = ticks_ms,
    ) -> None:
        self._plan = Plan(radio, options or {})
        self.mtu = self._plan.mtu
        self.problem = "not joined yet"
        self.lost = 0
        self._wire = Wire(stream, (options or {}).get("baud", self.baud))
        self._lines = Lines()
        self._unsaid = ""
        self._clock = clock
        self._then = clock()
        self._wait_ms = self._patience_ms = self._silent_ms = 0
        self._failures = self._checks = self._tries = 0
        self._frame = b""  # kept until the modem has sent it
        self._frames: list[bytes] = []
        self._start()

    @property
    def holding(self) -> bool:
        """Whether a frame is taken but not yet sent. `Agent.save` does not keep that one."""
        return bool(self._frame)

    def send(self, frame: bytes) -> bool:
        self._step()
        if not self._idle or len(frame) > self.mtu:
            return False
        self._frame, self._tries = frame, 0
        self._step()
        return True

    def receive(self) -> "bytes | None":
        self._step()
        return self._frames.pop(0) if self._frames else None

    def airtime_us(self, size: int) -> int:
        return self._plan.airtime_us(size)

    def _step(self) -> None:
        then, self._then = self._then, self._clock()
        elapsed_ms = min(between_ms(then, self._then), _SILENCE_MS)
        self._wait_ms = max(0, self._wait_ms - elapsed_ms)
        self._silent_ms = min(self._silent_ms + elapsed_ms, _SILENCE_MS)
        self._patience_ms = max(0, self._patience_ms - min(elapsed_ms, _MAX_GAP_MS))
        for byte in self._wire.read():
            if line := self._lines.push(byte):
                self._notice(line)
                if not self._unsaid:  # what came before a command cannot be its answer
                    self._resume(line)
        self._resume("")
        if self._unsaid:
            self._wire.write(self._unsaid.encode() + b"\r\n")
            self._unsaid = ""

    def _start(self) -> None:
        self._idle = False
        self._script = self._run()
        next(self._script)

    def _resume(self, line: str) -> None:
        try:
            self._script.send(line)
        except StopIteration:  # a MemoryError or Ctrl-C ended it, and the application went on
            self._start()

    def _run(self) -> "Script":
        while True:
            unit_ms = 20
            self._room = 255  # less where the modem names a limit below the region's
            try:
                yield from self._set_up()
                yield from self._keep_rate()
                unit_ms = self._plan.join_ms
                yield from self._join(self._checks >= _MAX_CHECKS)
                self.problem = ""
                self._heard()
                while True:
                    yield from self._keep_rate()
                    yield from self._serve()
            except Trouble as trouble:
                self.problem = trouble.args[0]
            # Join requests take at most 1 % of the time at first, and 0.01 % in the end.
            pause_ms = unit_ms * min(100 << self._failures, 10_000)
            self._failures = min(self._failures + 1, 7)
            yield from self._pause(pause_ms + (pause_ms >> 9) * getrandbits(8))

    def _serve(self) -> "Script":
        """Wait for a frame, and offer it to the modem once."""
        self._wait_ms = _HOUR_MS
        while not self._frame:
            self._idle = True
            yield
            self._idle = False
            if not (self._wait_ms or self._frame or self._on_rate):
                return  # perhaps no report fits this rate, so ask for the trial's again
        if self._tries == _MAX_TRIES or len(self._frame) > self.mtu:
            self._give_up()
            return
        if self._silent_ms == _SILENCE_MS and not self._tries:
            if self._checks == _MAX_CHECKS:
                raise Trouble("the network has stopped answering")
            yield from self._ask_for_check()
            self._checks += 1
        self._tries += 1
        try:
            self.problem, wait_ms = yield from self._uplink(hexlify(self._frame).decode().upper())
        except _Silence:
            self._give_up()  # it may have left, and the station would learn from a copy twice
            raise
        if self.problem:
            yield from self._pause(min(wait_ms, _HOUR_MS) + 1000)
        else:
            self._frame = b""
            self._failures = 0

    def _give_up(self) -> None:
        self._frame = b""
        self.lost += 1

    def _keep_rate(self) -> "Script":
        """Hold the modem to the trial's data rate. Where it will not have that, follow it."""
        rate = yield from self._get_rate()
        if rate != self._plan.rate:
            yield from self._set_rate(self._plan.rate)
            rate = yield from self._get_rate()
        if rate < 0:
            raise Trouble("the modem does not tell its data rate")
        self._on_rate = rate == self._plan.rate
        self._plan.follow(rate)
        self.mtu = min(self._plan.mtu, self._room)

    # For the dialects to call.

    def _say(self, command: str, patience_ms: int = _ANSWER_MS) -> None:
        self._unsaid, self._patience_ms = command, patience_ms

    def _line(self) -> "Script":
        while not (line := (yield)):
            if not self._patience_ms:
                raise _Silence("the modem does not answer: check its power, wiring and baud rate")
        return line

    def _wake(self, ask: "Callable[[], Script]") -> "Script":
        """A modem that has just started, or holds half a command, garbles its first answers."""
        for _ in range(2):
            try:
                return (yield from ask())
            except Trouble:
                yield from self._pause(200)
        return (yield from ask())

    def _pause(self, ms: int) -> "Script":
        self._wait_ms = ms
        while self._wait_ms:
            yield

    def _heard(self, fport: int = 0, text: str = "") -> None:
        """The network has answered, perhaps with a downlink in hex."""
        self._silent_ms = self._checks = 0
        if fport == self._plan.fport and text:
            try:
                frame = unhexlify(text)
            except ValueError:
                frame = b""  # the agent counts it among the rejected
            self._frames = self._frames[1 - _MAX_FRAMES :] + [frame]

    # For the dialects to give.

    def _notice(self, line: str) -> None:
        """Look at every line, asked for or not, and call `_heard` for one from the network."""
        raise NotImplementedError

    def _set_up(self) -> "Script":
        """Leave a session as it is, so that a board may sleep or restart without a new join."""
        raise NotImplementedError

    def _join(self, afresh: bool) -> "Script":
        raise NotImplementedError

    def _uplink(self, text: str) -> "Script":
        """Returns the modem's refusal ("" once sent), and how long to wait after it."""
        raise NotImplementedError

    def _ask_for_check(self) -> "Script":
        raise NotImplementedError

    def _get_rate(self) -> "Script":
        raise NotImplementedError

    def _set_rate(self, rate: int) -> "Script":
        """A refusal is no trouble here."""
        raise NotImplementedError
