"""The interface of a scheme's codec. Only type checkers import this."""

from array import array
from typing import Protocol

from .model import Model
from .rounding import Random


class ReportCodec(Protocol):
    """Each scheme's module has a class `Codec(features, rows, option, random)`.

    `rows` is the number of arms for shared readings, and 1 for per-arm features, whose reports
    name no arm. `option` is the scheme's one setting. Decoding differs from scheme to scheme.
    """

    bits: int

    def __init__(self, features: int, rows: int, option: int, random: Random) -> None: ...

    def encode(
        self, out: bytearray, row: int, x: "array[int]", reward: int, model: Model, count: int
    ) -> None:
        """Write one report at the start of `out`. `count` is the device's number for it."""
