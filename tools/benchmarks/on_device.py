"""The half of `device` that runs under MicroPython. Each public function returns its figures."""

import gc
import struct
import sys
import time
from array import array

from bitbandit_agent import Agent
from bitbandit_agent.links import Link
from bitbandit_codec.model import Model
from bitbandit_codec.rounding import Random
from bitbandit_codec.stream import wrap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_gc: "Any" = gc  # CPython's stubs lack MicroPython's functions
_time: "Any" = time
_random = Random(1)

READINGS = [_random.below(1024) for _ in range(16)]
_FLOAT_MODEL = [(0.1, [_random.draw() / 32768 - 0.5 for _ in READINGS]) for _ in range(10)]


def baseline(readings: "list[int]", reward: float) -> bytes:
    """Floats in the user's own units: no scaling, range checks, ties or link."""
    best, top = 0, -1e30
    for arm in range(len(_FLOAT_MODEL)):
        score, weights = _FLOAT_MODEL[arm]
        for i in range(len(readings)):
            score += weights[i] * readings[i]
        if score > top:
            best, top = arm, score
    return struct.pack(">Bf16f", best, reward, *readings)


def baseline_with_sum(readings: "list[int]", reward: float) -> bytes:
    """The same, as it is more often written."""
    scores = [bias + sum(w * x for w, x in zip(row, readings)) for bias, row in _FLOAT_MODEL]  # noqa: B905
    return struct.pack(">Bf16f", scores.index(max(scores)), reward, *readings)


class _Sink(Link):
    """Frames what it is sent, as the serial link would, and writes it nowhere."""

    mtu = 8192

    def __init__(self, arriving: "list[bytes]") -> None:
        self._arriving = arriving

    def send(self, frame: bytes) -> bool:
        wrap(frame)
        return True

    def receive(self) -> "bytes | None":
        return self._arriving.pop() if self._arriving else None


def _agent(settings: "dict[str, Any]", model: bytes, **changes: "Any") -> Agent:
    agent = Agent(_Sink([model]), dict(settings, **changes), seed=1)
    agent.poll()
    if not agent.has_model:
        raise RuntimeError("the agent refused the model")
    return agent


def _cases(
    settings: "dict[str, Any]", model: bytes, viper: bool, batch: int
) -> "dict[str, tuple[Callable[[], object], Callable[[], object]]]":
    """By name: one round, and what to do between two batches."""
    packing = _agent(settings, model, viper=viper, max_reports=batch + 1)
    sending = _agent(settings, model, viper=viper)
    policy, decision, out = sending._policy, sending.choose(READINGS), bytearray(8)
    if viper and "bitbandit_agent.kernel_viper" not in sys.modules:
        return {}
    floats = [reading + 0.5 for reading in READINGS]

    def choose_and_encode() -> None:
        policy.choose(READINGS, None, decision)
        policy.encode(decision, 1, 12345, out)

    return {
        "choose and encode": (choose_and_encode, str),
        "choose and report, queued": (
            lambda: packing.report(packing.choose(READINGS, None, decision), 1),
            packing.flush,
        ),
        "the same from floats": (
            lambda: packing.report(packing.choose(floats, None, decision), 0.5),
            packing.flush,
        ),
        "whole round": (lambda: sending.report(sending.choose(READINGS), 1), str),
    }


def _cpu_us() -> int:
    # Under an operating system, count only this process's time. That clock ticks in milliseconds.
    return int(_time.clock() * 1e6 if hasattr(time, "clock") else _time.ticks_us())


def _batch_us(round_: "Callable[[], object]", batch: int, now_us: "Callable[[], int]") -> float:
    start = now_us()
    for _ in range(batch):
        round_()
    return float(_time.ticks_diff(now_us(), start) / batch)


def _allocated(round_: "Callable[[], object]") -> int:
    gc.collect()
    before = _gc.mem_alloc()
    round_()
    return int(_gc.mem_alloc() - before)


def speed(settings: "dict[str, Any]", model: bytes, batch: int, repeats: int) -> "list[list[Any]]":
    """Name, microseconds and bytes allocated, for a round: the mean of interleaved batches.

    A batch is long enough to pay for collecting its own garbage.
    """
    cases: list[Any] = [
        ("baseline", lambda: baseline(READINGS, 1), str),
        ("baseline, with sum and zip", lambda: baseline_with_sum(READINGS, 1), str),
    ]
    for path in ("viper", "portable"):
        for name, case in sorted(_cases(settings, model, path == "viper", batch).items()):
            cases.append((path + ": " + name, case[0], case[1]))
    rows: list[Any] = [[case[0], 0, 0] for case in cases]
    for _ in range(repeats):
        for row, (_, round_, between) in zip(rows, cases):  # noqa: B905
            row[2] = _allocated(round_)
            between()
            row[1] += _batch_us(round_, batch, _cpu_us) / repeats
            between()
    return rows


def paper(sizes: "list[int]", repeats: int) -> "list[list[Any]]":
    """d, bits, the least microseconds to encode a report, bytes allocated, and bytes held."""
    try:
        return [_paper(d, repeats) for d in sizes]
    except ImportError:  # a board that was flashed for another scheme
        return []


def _paper(d: int, repeats: int) -> "list[Any]":
    from bitbandit_codec.paper import Codec

    x = array("H", [_random.below(8193) for _ in range(d)])
    model = Model(d, 1)
    gc.collect()
    before = _gc.mem_alloc()
    codec = Codec(d, 1, int(256 * d**0.5) + 1, _random)
    out = bytearray((codec.bits + 7) // 8)
    gc.collect()
    held = _gc.mem_alloc() - before

    def encode() -> None:
        codec.encode(out, 0, x, 4096, model, 0)

    best_us = 1e9
    for _ in range(repeats):
        gc.collect()
        best_us = min(best_us, _batch_us(encode, 1, _time.ticks_us))
    return [d, codec.bits, best_us, _allocated(encode), held]
