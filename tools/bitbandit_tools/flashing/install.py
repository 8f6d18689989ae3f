"""Copies files so that an interruption leaves the old ones at work."""

import hashlib
from collections.abc import Callable, Iterable, Mapping

from bitbandit_station.errors import InputError

from .storage import Storage

STAGING = "bitbandit.tmp"


def install(
    storage: Storage,
    files: Mapping[str, bytes],
    *,
    present: Iterable[str] = (),
    stale: Iterable[str] = (),
    backups: Mapping[str, str] | None = None,
    progress: Callable[[str], None] = lambda path: None,
) -> list[str]:
    """Write and verify the files that differ, then move them all into place. Returns their paths.

    `present` are the paths that exist already. With the same move, `stale` files are removed and
    those in `backups` get their second name.
    """
    existing = set(present)
    storage.commit(remove=storage.files(STAGING))
    moves: list[tuple[str, str]] = []
    try:
        for path, data in files.items():
            progress(path)
            digest = hashlib.sha256(data).digest()
            if path not in existing or storage.sha256(path) != digest:
                if not moves:
                    storage.commit(make=[STAGING])
                staged = f"{STAGING}/{len(moves)}-{path.rpartition('/')[2]}"
                _write(storage, staged, data, digest)
                moves.append((staged, path))
    except InputError:
        storage.commit(remove=storage.files(STAGING))  # a full filesystem must not stay full
        raise
    changed = [path for _, path in moves]
    kept = [(path, name) for path, name in (backups or {}).items() if path in changed]
    storage.commit(remove=list(stale), move=kept + moves)
    return changed


def _write(storage: Storage, path: str, data: bytes, digest: bytes) -> None:
    for _ in range(3):
        storage.write(path, data)
        if storage.sha256(path) == digest:
            return
    raise InputError(
        f"{storage.name}: {path} keeps reading back wrong, so nothing was replaced. "
        "The filesystem may be full or worn out, or the cable bad"
    )
