"""Finds the MicroPython unix port on this computer, and the device code to run on it."""

import os
import shutil
import sysconfig
from pathlib import Path

import bitbandit_agent
import bitbandit_codec

DEVICE_PACKAGES = tuple(Path(package.__path__[0]) for package in (bitbandit_codec, bitbandit_agent))


def find_micropython() -> str | None:
    """The `micropython` extra's command, even where its environment is not active; else PATH's."""
    beside = shutil.which("micropython", path=sysconfig.get_path("scripts"))
    return beside or shutil.which("micropython")


def micropython_environment(*folders: Path) -> dict[str, str]:
    """This process's environment, with `folders` and the device code on MicroPython's path."""
    roots = dict.fromkeys([*folders, *(package.parent for package in DEVICE_PACKAGES)])
    return os.environ | {"MICROPYPATH": os.pathsep.join([".frozen", *map(str, roots)])}
