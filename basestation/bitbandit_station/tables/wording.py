"""Short phrases for messages about a table of any size."""

from collections.abc import Iterable, Sequence


def quote(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:39] + "…")


def joined(phrases: Iterable[str], most: int = 8) -> str:
    items = list(phrases)
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if items[most:] else "")


def listing(names: Iterable[str], most: int = 8) -> str:
    return joined(map(quote, names), most)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def on_lines(lines: Sequence[int]) -> str:
    shown = ", ".join(map(str, lines[:5])) + (", …" if lines[5:] else "")
    return f"line {shown}" if len(lines) == 1 else f"lines {shown}"
