"""The station's links. Each kind is one module, named after the scheme of its URL."""

import importlib

from ..trial import Trial
from .base import Link

__all__ = ["Link", "make_link"]

_KINDS = ("rylr", "transparent", "bridge", "udp", "chirpstack", "ttn")


def make_link(url: str, trial: Trial) -> Link:
    """Anything that is not one of the kinds is a port's name or a pyserial URL."""
    scheme, found, _ = url.partition("://")
    kind = scheme.lower() if found and scheme.lower() in _KINDS else "serial"
    link: Link = importlib.import_module(f"{__name__}.{kind}").make_link(url, trial)
    return link
