"""Where a device's files go: a board's filesystem, or a folder. Paths are relative, with `/`."""

import errno
import hashlib
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Protocol

from bitbandit_station.errors import InputError

from .board import Board, BoardError

# One command, so that the board finishes it even if the host goes away.
_COMMIT = """
import os
def _try(action, paths):
    for path in paths:
        try:
            action(path)
        except OSError:
            pass
_try(os.mkdir, {folders!r})
for _path in {removals!r}:
    os.remove(_path)
for _pair in {moves!r}:
    os.rename(*_pair)
_try(os.rmdir, {emptied!r})
getattr(os, "sync", int)()
"""

_FILES = """
import os
def _files(folder):
    try:
        entries = list(os.ilistdir(folder))
    except OSError:
        return []
    found = []
    for entry in entries:
        path = folder + "/" + entry[0]
        found += _files(path) if entry[1] == 0x4000 else [path]
    return found
print(repr(sum((_files(folder) for folder in {folders!r}), [])))
"""

Moves = Sequence[tuple[str, str]]


class Storage(Protocol):
    name: str
    library: str  # where packages go: "lib/" or ""

    def files(self, *folders: str) -> list[str]:
        """Every file below these folders, which need not exist."""

    def read(self, path: str) -> bytes | None:
        """None where there is no such file."""

    def sha256(self, path: str) -> bytes: ...

    def write(self, path: str, data: bytes) -> None:
        """The file's folder must exist."""

    def commit(
        self, make: Sequence[str] = (), remove: Sequence[str] = (), move: Moves = ()
    ) -> None:
        """Make folders, remove files, move files; then drop the folders that this has emptied."""


class BoardStorage:
    def __init__(self, board: Board) -> None:
        self._board = board
        self.name = board.port
        self.library = board.firmware.library

    def files(self, *folders: str) -> list[str]:
        return list(self._board.run(_FILES.format(folders=folders)))

    def read(self, path: str) -> bytes | None:
        with self._explained(path):
            try:
                return bytes(self._board.transport.fs_readfile(path))
            except OSError as error:
                if error.errno in (errno.ENOENT, errno.ENODEV):
                    return None
                raise

    def sha256(self, path: str) -> bytes:
        with self._explained(path):
            return bytes(self._board.transport.fs_hashfile(path, "sha256"))

    def write(self, path: str, data: bytes) -> None:
        with self._explained(path):
            try:
                self._board.transport.fs_writefile(path, data, chunk_size=512)
            except OSError:
                # mpremote leaves the file open, and FAT would never get its space back.
                with suppress(BoardError):
                    self._board.run("f.close()")
                raise

    def commit(
        self, make: Sequence[str] = (), remove: Sequence[str] = (), move: Moves = ()
    ) -> None:
        folders, emptied = _folders(make, remove, move)
        self._board.run(
            _COMMIT.format(folders=folders, removals=list(remove), moves=move, emptied=emptied)
        )

    @contextmanager
    def _explained(self, path: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.strerror != path:  # mpremote puts the path there; this error is the port's
                raise
            if error.errno == errno.ENOSPC:
                cause = "its filesystem is full. Remove files that you do not need"
            elif error.errno in (errno.ENODEV, errno.EROFS, errno.EPERM):
                cause = "it has no writable filesystem. Freeze the agent in: see docs/flashing.md"
            else:
                cause = f"{path}: {os.strerror(error.errno or 0)}"
            raise InputError(f"the board on {self.name}: {cause}") from None


class FolderStorage:
    """Packages sit beside main.py, where both Pythons look first."""

    library = ""

    def __init__(self, root: Path) -> None:
        if root.exists() and not root.is_dir():
            raise InputError(f"{root} is a file; --out takes a folder")
        self._root = root
        self.name = str(root)

    def files(self, *folders: str) -> list[str]:
        paths = (path for folder in folders for path in (self._root / folder).rglob("*"))
        return [path.relative_to(self._root).as_posix() for path in paths if path.is_file()]

    def read(self, path: str) -> bytes | None:
        return (self._root / path).read_bytes() if (self._root / path).exists() else None

    def sha256(self, path: str) -> bytes:
        return hashlib.sha256((self._root / path).read_bytes()).digest()

    def write(self, path: str, data: bytes) -> None:
        if path.endswith("bitbandit_settings.py"):  # it holds keys
            (self._root / path).touch(stat.S_IRUSR | stat.S_IWUSR)
        (self._root / path).write_bytes(data)

    def commit(
        self, make: Sequence[str] = (), remove: Sequence[str] = (), move: Moves = ()
    ) -> None:
        folders, emptied = _folders(make, remove, move)
        for folder in folders:
            (self._root / folder).mkdir(parents=True, exist_ok=True)
        for path in remove:
            (self._root / path).unlink()
        for old, new in move:
            (self._root / old).replace(self._root / new)
        for folder in emptied:
            if not any((self._root / folder).iterdir()):
                (self._root / folder).rmdir()


def _folders(
    make: Sequence[str], remove: Sequence[str], move: Moves
) -> tuple[list[str], list[str]]:
    """The folders to make, outermost first; and those that may end up empty, innermost first."""

    def parents(paths: Sequence[str]) -> set[str]:
        return {str(parent) for path in paths for parent in PurePosixPath(path).parents[:-1]}

    made = parents([new for _, new in move]) | set(make)
    left = parents([*remove, *(old for old, _ in move)]) - made
    return sorted(made), sorted(left, reverse=True)
