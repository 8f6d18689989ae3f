"""Gets the source of micropython-lib's `lora` driver, from a folder or through mip."""

import contextlib
import hashlib
import io
import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from bitbandit_station.errors import InputError

CHIPS = ("sx126x", "sx127x")


def driver_modules(chip: str) -> list[str]:
    return [f"lora/{name}" for name in ("__init__", "modem", "sync_modem", chip)]


def driver_from_folder(folder: Path, chip: str) -> dict[str, bytes]:
    """`folder` is the `lora` package, a folder that holds it, or a clone of micropython-lib."""
    if not folder.is_dir():
        raise InputError(f"--lora-driver {folder}: no such folder")
    sources = {}
    for stem in driver_modules(chip):
        name = stem.removeprefix("lora/") + ".py"
        places = ["lora", "lib/lora", "lora*/lora", "micropython/lora/lora*/lora", "."]
        found = [path for place in places for path in sorted(folder.glob(f"{place}/{name}"))]
        if not found:
            raise InputError(
                f"--lora-driver {folder} has no {stem}.py: name the driver's `lora` folder, "
                "or a clone of micropython-lib"
            )
        sources[stem] = found[0].read_bytes()
    return sources


def driver_from_mip(chip: str, index: str | None) -> dict[str, bytes]:
    """Downloads to this computer, so that the driver is compiled and verified like the rest."""
    from mpremote.commands import CommandError
    from mpremote.mip import do_mip

    packages = ["lora-sync", f"lora-{chip}"]
    state = SimpleNamespace(transport=_Download(), did_action=int, ensure_raw_repl=int)
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder).as_posix()
        order = SimpleNamespace(
            command=["install"], packages=packages, index=index, target=target, mpy=False
        )
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                do_mip(state, order)
        except (CommandError, OSError, ValueError) as error:
            raise InputError(
                f"cannot get the lora driver through mip: {error}. "
                "Without a network, give a copy of it with --lora-driver DIR"
            ) from None
        return driver_from_folder(Path(folder), chip)


class _Download:
    """As much of a board as mip needs."""

    def fs_exists(self, path: str) -> bool:
        return Path(path).exists()

    def fs_mkdir(self, path: str) -> None:
        Path(path).mkdir()

    def fs_hashfile(self, path: str, algorithm: str) -> bytes:
        return hashlib.new(algorithm, Path(path).read_bytes()).digest()

    def fs_writefile(self, path: str, data: bytes, **_: Any) -> None:
        Path(path).write_bytes(data)
