"""Runs `bitbandit flash` in this process, and reads back what it wrote."""

import io
import runpy
from contextlib import redirect_stderr, redirect_stdout

from bitbandit_tools.cli import main


def flash(field, *arguments, fails=False):
    """All that the command printed."""
    printed, status = io.StringIO(), None
    with redirect_stdout(printed), redirect_stderr(printed):
        try:
            main(["flash", str(field.path), *map(str, arguments)])
        except SystemExit as end:
            status = end.code
    assert bool(status) == fails, printed.getvalue()
    return printed.getvalue()


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def settings_in(folder):
    return runpy.run_path(str(folder / "bitbandit_settings.py"))["SETTINGS"]
