"""Turns readings that are names, such as a kind of soil, into features that are 0 or 1."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any


def expand(readings: "Sequence[Any]", settings: "dict[str, Any]") -> "list[Any]":
    """`settings["categories"]` lists (name, its categories or None) for every reading."""
    kinds = settings["categories"]
    if settings["per_arm"]:
        return [None if row is None else _expand(row, kinds) for row in readings]
    return _expand(readings, kinds)


def _expand(readings: "Sequence[Any]", kinds: "Sequence[Any]") -> "list[Any]":
    if len(readings) != len(kinds):
        names = ", ".join(kind[0] for kind in kinds)
        raise ValueError("expected %d readings (%s), got %d" % (len(kinds), names, len(readings)))
    features = []
    for value, (name, categories) in zip(readings, kinds):
        if not categories:
            features.append(value)
        elif value in categories:
            marked = categories[1:] if len(categories) == 2 else categories
            features.extend(int(value == category) for category in marked)
        else:
            raise ValueError(
                "'%s' must be one of %s, not %r" % (name, ", ".join(categories), value)
            )
    return features
