"""Writes a file about a trial: whole or not at all, and never over what the trial needs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from bitbandit_station.errors import InputError
from bitbandit_station.trial import Trial

from .options import check_output


@contextmanager
def writing(path: Path, trial_path: Path, trial: Trial) -> Iterator[TextIO]:
    for table in (trial.learning.warm_start, trial.onebit.sample):
        check_output(path, table, trial_path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not path.is_file():  # a pipe or a device, which must not be replaced
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
        return
    target = path.resolve()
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
