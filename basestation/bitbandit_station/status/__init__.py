"""A trial's state as plain data, read from its database whether or not a station runs."""

from .reading import open_trial
from .snapshot import Snapshot, take_snapshot

__all__ = ["Snapshot", "open_trial", "take_snapshot"]
