"""Runs device code on each Python that it must work on."""

import subprocess
import sys

import pytest

from bitbandit_tools.runtime import find_micropython, micropython_environment


def micropython():
    return find_micropython() or pytest.skip("no MicroPython unix port for this platform")


def run_unix(code, *folders, options=(), timeout=120):
    """What the code prints on the MicroPython unix port. `folders` join its import path."""
    return _run([micropython(), *options, "-c", code], micropython_environment(*folders), timeout)


def run_cpython(code, timeout=120):
    return _run([sys.executable, "-c", code], None, timeout)


def _run(command, environment, timeout):
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=timeout)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
