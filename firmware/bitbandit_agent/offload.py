"""The paper's offloading option: the station broadcasts V and u, and the agent solves for theta.

For each row the body holds big-endian floats: V's lower triangle line by line, then u. Entry 0
belongs to the intercept, and the rest to the readings, each range taken as -1 to 1.
"""

import math
import struct

from bitbandit_codec import SPAN
from bitbandit_codec.model import MAX_ROW_SUM, Model


def _solve(body: bytes, at: int, size: int) -> "list[float]":
    """By Cholesky's method, which needs no pivoting and half the memory."""
    lower: list[list[float]] = []
    for i in range(size):
        line = list(struct.unpack_from(">%df" % (i + 1), body, at))
        at += 4 * len(line)
        lower.append(line)
        for j in range(i + 1):
            rest = line[j] - sum(line[k] * lower[j][k] for k in range(j))
            if j < i:
                line[j] = rest / lower[j][j]
            elif line[i] > 1e-30:  # the floor absorbs single-precision rounding
                line[i] = math.sqrt(max(rest, line[i] * 1e-6))
            else:
                raise ValueError("bad model")
    theta = list(struct.unpack_from(">%df" % size, body, at))
    for i in range(size):
        theta[i] = (theta[i] - sum(lower[i][k] * theta[k] for k in range(i))) / lower[i][i]
    for i in range(size - 1, -1, -1):
        later = sum(lower[k][i] * theta[k] for k in range(i + 1, size))
        theta[i] = (theta[i] - later) / lower[i][i]
    return theta


def decode(body: bytes, features: int, rows: int, bits: int) -> Model:
    size = features + 1
    row_bytes = 2 * size * (size + 3)
    if len(body) != rows * row_bytes:
        raise ValueError("bad model")
    thetas = [_solve(body, row * row_bytes, size) for row in range(rows)]
    sizes = [sum(abs(entry) for entry in theta) for theta in thetas]
    if not sum(sizes) < 1e30:  # also catches NaN
        raise ValueError("bad model")
    scale = (MAX_ROW_SUM - 1) / max(max(sizes), 1e-9)
    model = Model(features, rows)
    for row, theta in enumerate(thetas):
        whole = [int(entry * scale) for entry in theta]
        model.biases[row] = (2 * whole[0] - sum(whole)) * (SPAN // 2)
        for i in range(features):
            model.weights[row * features + i] = whole[i + 1]
    return model
