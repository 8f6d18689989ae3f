"""Emulated LoRaWAN modems, and stand-ins for the network servers."""

from .modem import KEY
from .network import APPLICATION_ID, ChirpStack, Network, ThingsStack, on_pty
from .rak3172 import Rak3172
from .wio_e5 import WioE5

__all__ = [
    "APPLICATION_ID",
    "KEY",
    "ChirpStack",
    "Network",
    "Rak3172",
    "ThingsStack",
    "WioE5",
    "on_pty",
]
