"""Writes a file about a trial: whole or not at all, and never over what the trial needs."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from bitbandit_station.errors import InputError
from bitbandit_station.trial import Trial

_TRIAL_FILES = (".key", ".db", ".db-wal", ".db-shm", ".devices")


@contextmanager
def writing(path: Path, trial: Trial, *inputs: Path | None) -> Iterator[TextIO]:
    """The path `-` is standard output."""
    if str(path) == "-":
        yield sys.stdout
        return
    target = path.resolve()
    kept = [
        each.resolve() for each in (*inputs, trial.learning.warm_start, trial.onebit.sample) if each
    ]
    if target in kept or (target.suffix == ".toml" and target.exists()):
        raise InputError(f"writing to {path} would destroy it; name another file")
    if target.suffix in _TRIAL_FILES:
        raise InputError(f"writing to {path} would destroy a trial's own file; name another")
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not path.is_file():  # a pipe or a device, which must not be replaced
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
        return
    if not target.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    draft = target.with_name(f".bitbandit-{os.getpid()}.part")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode & 0o777)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path} was not written: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)
