"""The hot loops of a choice, in portable bytecode. kernel_viper.py is the machine-code twin."""

from . import edge

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from bitbandit_codec.model import Model

Edge = edge.Edge


class Scorer:
    """Scores each row of a model. Make a new one for each model."""

    def __init__(self, model: "Model") -> None:
        self._biases = model.biases
        features = len(model.lows)
        # Unpacking a tuple is far cheaper than indexing, so weights are kept in tuples of eight.
        self._blocks = [
            [
                tuple(model.weights[row + i] if i < features else 0 for i in range(at, at + 8))
                for row in range(0, len(model.weights), features)
            ]
            for at in range(0, features, 8)
        ]

    def score(self, x: "array[int]", scores: "list[int]") -> int:
        """Fill in each row's score. Returns the best row, or -1 on a tie."""
        size = len(x)
        previous: array[int] | list[int] = self._biases
        i = 0
        for block in self._blocks:
            # Past the end the weights are 0, and any reading will do.
            x0, x1, x2 = x[i], x[(i + 1) % size], x[(i + 2) % size]
            x3, x4, x5 = x[(i + 3) % size], x[(i + 4) % size], x[(i + 5) % size]
            x6, x7 = x[(i + 6) % size], x[(i + 7) % size]
            row = 0
            for a, b, c, d, e, f, g, h in block:
                scores[row] = previous[row] + (
                    a * x0 + b * x1 + c * x2 + d * x3 + e * x4 + f * x5 + g * x6 + h * x7
                )
                row += 1
            previous = scores
            i += 8
        top = max(scores)
        return scores.index(top) if scores.count(top) == 1 else -1
