"""What an agent and a station must agree on. Integers only, no I/O; docs/wire-format.md.

Nothing is imported here, so that a board loads only the modules that its trial uses.
"""


def const(value: int) -> int:
    """MicroPython's compiler folds `const(...)` by name; this serves CPython."""
    return value


SPAN = const(8192)  # a declared range, of a reading or of the reward, maps to 0..SPAN
