"""The paper's quantized downlink: the direction of theta, by the quantizer that reports use."""

from . import SPAN
from .ball import Ball, shrink
from .bits import Reader
from .model import Model

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .rounding import Random


def _ball(features: int, rows: int) -> Ball:
    d = rows * (features + 1) if rows > 1 else features
    # No diagonal bits are needed here, so a finer m fits in the same 5 bits a dimension.
    return Ball(d, 5 * Ball(d).m // 2)


def encode(theta: "list[int]", features: int, rows: int, random: "Random") -> bytes:
    """`theta` is a unit vector, in units of 2**-14, laid out as a `paper` report's X is."""
    ball = _ball(features, rows)
    out = bytearray((ball.bits + 7) // 8)
    ball.write(out, shrink(theta), random)
    return bytes(out)


def decode(body: bytes, features: int, rows: int, bits: int) -> Model:
    ball = _ball(features, rows)
    if len(body) != (ball.bits + 7) // 8:
        raise ValueError("bad model")
    theta = ball.read(Reader(body))
    model = Model(features, rows)
    for row in range(rows):
        end = len(theta) // rows * (row + 1)
        slopes = theta[end - features : end]
        intercept = theta[end - features - 1] if rows > 1 else 0
        model.biases[row] = (intercept - sum(slopes)) * (SPAN // 2)
        for i in range(features):
            model.weights[row * features + i] = slopes[i]
    return model
