"""Fits `lean`'s few levels to where the readings really lie. Values run from 0 to SPAN."""

import numpy as np

from bitbandit_codec import SPAN

from ..trial import Trial
from .units import Floats, Ints, Units

# By bits: how many deviations a range reaches from the mean. Beyond it, clipping costs less than
# coarser steps would, and the adjusted reward makes up for both.
DEVIATIONS = (1.0, 1.7, 2.3, 2.8, 3.2, 3.5, 3.8, 4.0)
_PRESSURE = (0.55, 0.25, 0.12, 0.06, 0.04, 0.03, 0.02, 0.02)  # a share at an edge that widens it
FIRST_FIT = 24
GAIN = 0.65
OWN = 0.85
ALONE = 0.35
PATIENCE = 150
MARGIN = 1.0
KEPT = (0.25, 0.4, 0.6, 0.8, 0.9, 1, 1, 1)
_WINDOW = 500  # reports over which pressure is judged
_UNIT = 8  # a model states ranges in these
_OUTWARD = np.array([[-1.0], [1.0]])
_DECLARED = np.array([[0.0], [SPAN]])


class RangeFitter:
    """Its state lies in `marks`. Arrays of two rows hold the low side, then the high side."""

    def __init__(self, trial: Trial, marks: dict[str, Floats]) -> None:
        self._trial = trial
        self._top = (1 << trial.bits) - 1
        self._marks = marks
        self._declared = _DECLARED.repeat(len(trial.features), axis=1)
        marks["range"] = self._declared.copy()
        marks["reach"] = self._declared[::-1].copy()  # readings have surely been this far out
        marks["needed"] = self._declared[::-1].copy()  # a range that stopped here was too narrow
        marks["pressure"] = 0 * self._declared  # reports at an edge, of those "watched"
        marks["watched"] = np.zeros(1)
        marks["next_fit"] = np.array([float(FIRST_FIT)])
        marks["seen"] = np.zeros(1)

    def ranges(self) -> list[tuple[int, int]]:
        """For the next model; none while the declared ones hold."""
        if np.array_equal(self._marks["range"], self._declared):
            return []
        return [(int(low), int(high)) for low, high in self._marks["range"].T]

    def watch(self, values: Ints, steps: Ints, weights: Floats, current: np.ndarray) -> None:
        """`current` says which reports were rounded to the newest ranges."""
        marks = self._marks
        marks["seen"] += weights.sum()
        marks["reach"][0] = np.minimum(marks["reach"][0], (values + steps // 2).min(axis=0))
        marks["reach"][1] = np.maximum(marks["reach"][1], (values - steps // 2).max(axis=0))
        # Dither throws one in four of the readings at an edge, or past it, this far out.
        beyond = _OUTWARD * (values[:, None] - marks["range"]) > steps[:, None] / 4
        weights = weights * current
        fade = np.exp(-weights.sum() / _WINDOW)
        marks["pressure"] = marks["pressure"] * fade + 4 * np.tensordot(weights, beyond, 1)
        marks["watched"] = marks["watched"] * fade + weights.sum()

    def refit(self, count: float, mean: Floats, deviation: Floats) -> bool:
        """Whether the ranges changed. They seldom may, since there are few grid numbers."""
        widened = self._widened()
        return self._move(self._narrowed(count, mean, deviation) if widened is None else widened)

    def align(self, lows: Ints, steps: Ints) -> None:
        """Take up the grid that agents hold, if learning has started again without it."""
        low, high = self._marks["range"]
        if (low != lows).any() or (np.ceil((high - low) / self._top) != steps).any():
            self._move(np.array([lows, (lows + self._top * steps) // _UNIT * _UNIT], float))

    def forget(self) -> bool:
        return self._move(self._declared)

    def warnings(self, count: float, reward_spread: float) -> list[str]:
        if count < 200:
            return []
        trial, found = self._trial, []
        reach = self._marks["reach"]
        ends = Units(trial).to_features(reach * (2 / SPAN) - 1).T
        numeric = [bool(each.range) for each in trial.readings for _ in each.features]
        fitted = trial.learning.fit_ranges
        cure = "The station has narrowed it for you" if fitted else "Set learning.fit_ranges = true"
        for i, feature in enumerate(trial.features):
            if numeric[i] and _UNIT < reach[1, i] - reach[0, i] < SPAN / 3:
                low, high = feature.range
                found.append(
                    f"The range of {feature.name!r}, {low:g} to {high:g}, is too wide: readings "
                    f"lie between about {ends[i, 0]:.4g} and {ends[i, 1]:.4g}. {cure}, and declare "
                    "a closer range in your next trial."
                )
        if reward_spread < 0.1:
            found.append(
                f"The range of {trial.reward.name!r} is too wide: rewards fill less than a tenth "
                "of it, and lean resolves one part in 84. Declare a closer one in a new trial."
            )
        return found

    def _widened(self) -> Floats | None:
        marks = self._marks
        edges, watched = marks["range"], marks["watched"][0]
        usual = _PRESSURE[self._trial.bits - 1] * watched
        pressed = marks["pressure"] > usual + 6 * np.sqrt(usual) + 4
        pressed &= edges != self._declared
        if not pressed.any():
            return None
        width = edges[1] - edges[0]
        marks["needed"] = np.where(pressed, edges + _OUTWARD * width / self._top, marks["needed"])
        # Where most readings are outside, nothing says how far away they are.
        gone = marks["pressure"] > (watched + usual) / 2
        wider = np.where(gone, self._declared, edges + _OUTWARD * width / 2)
        return np.where(pressed, wider, edges)

    def _narrowed(self, count: float, mean: Floats, deviation: Floats) -> Floats:
        marks = self._marks
        edges = marks["range"]
        if marks["seen"] < marks["next_fit"] or marks["watched"] < FIRST_FIT:
            return edges
        marks["next_fit"] = 2 * marks["seen"]
        width, bits = edges[1] - edges[0], self._trial.bits
        # All in distances outward from the mean. Few reports get a margin.
        now, reach, needed = (_OUTWARD * (marks[k] - mean) for k in ("range", "reach", "needed"))
        margin = 1 + MARGIN / np.sqrt(max(count, 1))
        usual = DEVIATIONS[bits - 1] * deviation * margin
        farthest = np.maximum(reach, deviation) * margin + width / self._top / 4
        wanted = np.maximum(np.minimum(usual, farthest), reach * KEPT[bits - 1] * margin)
        wanted = np.minimum(np.maximum(wanted, needed), now)
        # An edge that clips much hides how far the readings go, so it cannot be judged.
        clips = marks["pressure"] > _PRESSURE[bits - 1] / 4 * marks["watched"]
        wanted = np.where(clips & (edges != self._declared), now, wanted)
        wanted += np.maximum(2 * max(self._top, _UNIT) - wanted.sum(axis=0), 0) / 2
        ratios = wanted.sum(axis=0) / width
        # A reading that has hardly moved may be one that seldom does, and then far.
        varies = reach.sum(axis=0) > 0
        varies |= (_OUTWARD * (edges - mean) > width / self._top / 2).all(axis=0)
        ratios = np.where(varies & (ratios < OWN), ratios, 1)
        if np.mean(ratios**2) > GAIN and (ratios.min() > ALONE or count < PATIENCE):
            return edges
        return np.where(ratios < 1, mean + _OUTWARD * wanted, edges)

    def _move(self, edges: Floats) -> bool:
        edges = np.clip(_OUTWARD * np.ceil(_OUTWARD * edges / _UNIT) * _UNIT, 0, SPAN)
        edges[0] = np.minimum(edges[0], SPAN - _UNIT)
        edges[1] = np.maximum(edges[1], edges[0] + _UNIT)
        if np.array_equal(edges, self._marks["range"]):
            return False
        self._marks.update(range=edges, pressure=0 * edges, watched=np.zeros(1))
        return True
