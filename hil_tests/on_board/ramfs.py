"""A filesystem in the heap, for a board that has no writable one. It lasts until a reset."""

import io
import os


class Writer:
    def __init__(self, entries, path):
        self._entries, self._path = entries, path
        entries[path] = b""

    def write(self, data):
        self._entries[self._path] += data

    def close(self):
        pass


class RamFs:
    def __init__(self):
        self._entries = {"": None}  # None marks a folder

    def mount(self, readonly, make):
        pass

    def chdir(self, path):
        pass

    def getcwd(self):
        return "/"

    def stat(self, path):
        data = self._get(path)
        return (0x4000 if data is None else 0x8000, 0, 0, 0, 0, 0, len(data or b""), 0, 0, 0)

    def ilistdir(self, path):
        self._get(path)
        for other in list(self._entries):
            folder, _, name = other.rpartition("/")
            if other and folder == path.strip("/"):
                yield name, self.stat(other)[0], 0

    def open(self, path, mode):
        return (
            Writer(self._entries, path.strip("/")) if "w" in mode else io.BytesIO(self._get(path))
        )

    def mkdir(self, path):
        self._entries[path.strip("/")] = None

    def rmdir(self, path):
        if list(self.ilistdir(path)):
            raise OSError(39)
        self.remove(path)

    def remove(self, path):
        del self._entries[path.strip("/")]

    def rename(self, old, new):
        self._entries[new.strip("/")] = self._entries.pop(old.strip("/"))

    def _get(self, path):
        if path.strip("/") not in self._entries:
            raise OSError(2)
        return self._entries[path.strip("/")]


(os if hasattr(os, "mount") else __import__("vfs")).mount(RamFs(), "/")
os.chdir("/")
