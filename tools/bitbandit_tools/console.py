"""Where the commands print. Results go to standard output, all else to standard error."""

import json
import os
import shlex
from collections.abc import Mapping

from rich.console import Console
from rich.progress import Progress

# Markup is off because names come from users' files.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def note(message: str) -> None:
    err.print(f"note: {message}", style="yellow")


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, allow_nan=False))


def progress() -> Progress:
    """A bar for those who watch; a log file gets nothing."""
    return Progress(console=err, transient=True, disable=not err.is_terminal)


def shell_word(word: object) -> str:
    """For a command that the user may copy."""
    return shlex.quote(str(word)) if os.name == "posix" else str(word)
