"""An agent, a link in memory, a clock and a hand-worked station, in plain MicroPython."""

import io

from bitbandit_agent import Agent
from bitbandit_agent.links import Link
from bitbandit_codec import frame, lean, model, model_writer, station_frame
from bitbandit_codec.airtime import time_on_air_us
from bitbandit_codec.bits import Reader

RADIO = {"max_frame_bytes": 255, "duty_ppm": 10_000, "dwell_ms": 0, "listen_ms": 2000}
SETTINGS = {
    "format": 1,
    "device": 7,
    "fingerprint": b"\xc0\xff\xee\x42",
    "uplink_key": b"u" * 16,
    "downlink_key": b"d" * 16,
    "scheme": "lean",
    "option": 8,
    "downlink": "model",
    "per_arm": False,
    "arms": ("none", "sip", "soak"),
    "features": (("moisture", 0, 100), ("light", -1.5, 2.5)),
    "categories": None,
    "reward": ("growth", 0, 10),
    "max_reports": 1,
    "max_age_ms": 600_000,
    "queue_reports": 32,
    "radio": None,
    "link": {"kind": "serial"},
}
UP = frame.Mac(SETTINGS["uplink_key"], SETTINGS["fingerprint"])
DOWN = frame.Mac(SETTINGS["downlink_key"], SETTINGS["fingerprint"])
# "soak" wins below a moisture of 25, "none" above 75, and "sip" between.
WATERING = model_writer.encode(7, 0, (), [1, 1], [0, 1024, 0], [[1, 0], [0, 0], [-1, 0]])


def favouring(arm):
    return model_writer.encode(7, 0, (), [1, 1], [i == arm for i in range(3)], [[0, 0]] * 3)


def many(features, arms, **changes):
    changes["features"] = tuple(("reading %d" % i, 0, 1023) for i in range(features))
    changes["arms"] = tuple("arm %d" % i for i in range(arms))
    return changes


def same(got, expected):
    assert got == expected, "got %r, expected %r" % (got, expected)


def raises(words, function, *arguments, **options):
    try:
        function(*arguments, **options)
    except ValueError as error:
        assert words in str(error), str(error)
    else:
        raise AssertionError("no error about " + words)


class Rig(Link):
    """It is the agent's link too. With `sf` it is a radio, deaf unless told to listen."""

    def __init__(self, sf=0, compact=False, mtu=255, now=0, seed=1, **changes):
        self.sf, self.compact, self.mtu, self.now = sf, compact, mtu, now
        self.settings = dict(SETTINGS, radio=RADIO if sf else None)
        self.settings.update(changes)
        self.up, self.listening = True, not sf
        self.sent, self.times, self.arriving = [], [], []
        self.boot(seed)

    def boot(self, seed):
        self.agent = Agent(self, self.settings, seed=seed, clock=lambda: self.now & 0x3FFFFFFF)

    def send(self, data):
        assert len(data) <= self.mtu
        if self.up:
            self.sent.append(data)
            self.times.append(self.now)
        return self.up

    def receive(self):
        return self.arriving.pop(0) if self.arriving else None

    def airtime_us(self, size):
        return self.sf and time_on_air_us(size, self.sf)

    def listen(self, on):
        self.listening = on

    def downlinks(self, label, body=WATERING, mtu=255):
        return station_frame.downlinks(label, label, body, DOWN, mtu, self.compact)

    def give(self, frames):
        self.arriving.extend(frames)
        self.agent.poll()

    def teach(self, label=1, body=WATERING):
        self.give(self.downlinks(label, body))
        same(self.agent.stats()["model"], label)
        return self

    def play(self, rounds=1, readings=(50, 0), reward=5):
        for _ in range(rounds):
            self.agent.report(self.agent.choose(readings), reward)

    def sleep(self, ms, until=lambda: False):
        """Let time pass, waking the agent only when it has asked to be woken."""
        end = self.now + ms
        while True:
            due_ms = self.agent.poll()
            if self.now == end or until():
                return
            self.now = min(end, self.now + due_ms)

    def uplinks(self, label=None):
        """Label, check, count, device and payload of each frame under `label`, or of reports."""
        assert self.compact or all(UP.verify(data) for data in self.sent)
        parsed = [station_frame.parse_uplink(data, self.compact) for data in self.sent]
        return [up for up in parsed if up[0] == label or (not label and up[0] < frame.MISSING)]

    def reports(self):
        """Arm, readings and reward of each `lean` report, as a station would decode them."""
        settings = self.settings
        rows = 1 if settings["per_arm"] else len(settings["arms"])
        shape = (len(settings["features"]), rows, settings["option"])
        codec, grid, found = lean.Codec(*shape + (None,)), model.Model(*shape), []
        for _, _, count, _, payload in self.uplinks():
            reader = Reader(payload)
            for i in range(station_frame.report_count(payload, codec.bits)):
                number = count + i & (0xFF if self.compact else 0xFFFFFF)
                found.append(codec.decode(reader, grid, number))
        return found

    def rewards(self):
        return [round(report[2] * 10 / 8192) for report in self.reports()]


class Stream(io.IOBase):
    """A UART for MicroPython's `select`, which takes `room` bytes at a time.

    The unix port naps a millisecond in each poll, unless it can poll a `descriptor` instead.
    """

    def __init__(self, room=2000, writable=True, descriptor=-1):
        self._room, self._writable, self._descriptor = room, writable, descriptor
        self.unread, self.written = b"", b""

    def ioctl(self, request, events):
        if request == 3:
            return events & (bool(self.unread) | 4 * self._writable)
        return self._descriptor

    def readinto(self, byte):
        if not self.unread:
            return None
        byte[0], self.unread = self.unread[0], self.unread[1:]
        return 1

    def write(self, data):
        self.written += bytes(data[: self._room])
        return min(len(data), self._room)
