"""The hot loops of a choice, in machine code. Tests hold them equal to kernel.py.

A 64-bit port loads 32-bit words without their sign. Only the low 30 bits of each sum are used,
and those are right either way.
"""

import micropython

from bitbandit_codec import const

from . import edge

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from bitbandit_codec.model import Model
    from bitbandit_codec.viper_types import ptr16, ptr32

_HALF = const(1 << 29)
_LOW_30 = const(0x3FFFFFFF)

# Inside viper `int` is a cast and a literal is a machine word; these stay objects.
_WHOLE = (int, -_HALF, _HALF)


class Edge(edge.Edge):
    @micropython.viper
    def convert(self, values, readings):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN201
        table = ptr32(self.table)
        x = ptr16(readings)
        kind = type
        whole, least, most = _WHOLE
        at = 0
        for i in range(int(len(readings))):  # noqa: RUF046
            value = values[i]
            n = _LOW_30
            if kind(value) is whole and least <= value and value < most:
                n = int(value) - table[at] & _LOW_30
            reach = table[at + 1]
            if n <= reach and reach > 0:
                x[i] = (n >> table[at + 2]) * table[at + 3] + table[at + 4] >> 16
            else:
                x[i] = int(self.scale(i, value))
            at += 5


class Scorer:
    def __init__(self, model: "Model") -> None:
        self._model: Any = model

    @micropython.viper
    def score(self, readings, scores) -> int:  # type: ignore[no-untyped-def]  # noqa: ANN001
        weights = ptr32(self._model.weights)
        x = ptr16(readings)
        biases = ptr32(self._model.biases)
        features = int(len(readings))  # noqa: RUF046
        best = -1
        top = -1
        at = 0
        for row in range(int(len(scores))):  # noqa: RUF046
            score = biases[row] + _HALF
            i = 0
            while i < features:
                score += weights[at + i] * x[i]
                i += 1
            at += features
            score &= _LOW_30
            scores[row] = score - _HALF
            if score >= top:
                best = row if score > top else -1
                top = score
        return best
