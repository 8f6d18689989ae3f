"""Reads `--link KIND?name=value&...` into the `link` entry of a device's settings."""

import re
from typing import Any
from urllib.parse import unquote

from bitbandit_station.errors import InputError
from bitbandit_station.trial import Trial

from .modules import link_kinds

WIRES = ("serial", "pyserial", "udp")  # every other kind is a radio

# Longer runs of digits, and those that start with 0, are keys and EUIs.
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,8}")


def parse_link(text: str) -> dict[str, Any]:
    """Errors quote no value, since one may be a key."""
    kind, _, query = text.partition("?")
    link: dict[str, Any] = {"kind": kind.strip().lower().replace("-", "_")}
    if link["kind"] not in link_kinds():
        raise InputError(
            f"--link: no kind {kind!r}; there are {', '.join(link_kinds())}. "
            "The port to flash through goes after --port"
        )
    for place, item in enumerate(filter(None, query.split("&")), 1):
        name, _, value = item.partition("=")
        if not (name.isidentifier() and value):
            raise InputError(f"--link: option {place} must be written name=value")
        if name in link:
            raise InputError(f"--link: {name} is given twice")
        link[name] = int(value) if _WHOLE.fullmatch(value) else unquote(value)
    return link


def check_link(link: dict[str, Any], trial: Trial) -> None:
    """Refuse a link that cannot serve this trial."""
    kind = link["kind"]
    if kind in WIRES:
        return
    if trial.radio is None:
        raise InputError(
            f"--link {kind} needs a [radio] table in the trial file, with the region at least"
        )
    lora_chip(link)


def lora_chip(link: dict[str, Any]) -> str | None:
    """The module of the `lora` driver that this link needs, if it needs one."""
    if link["kind"] != "sx12xx":
        return None
    from bitbandit_agent.links.sx12xx_boards import wiring

    try:
        return f"{wiring(link)['chip'][:5]}x"
    except ValueError as error:
        raise InputError(f"--link sx12xx: {error}") from None
