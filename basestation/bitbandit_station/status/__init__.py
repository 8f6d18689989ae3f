"""A trial's state as plain data, read from its database whether or not a station runs."""

from .reading import open_trial

__all__ = ["open_trial"]
