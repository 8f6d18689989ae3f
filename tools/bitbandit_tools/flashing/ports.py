"""Finds the port that a board is on."""

from serial.tools import list_ports

from bitbandit_station.errors import InputError

from ..console import err


def find_port() -> str:
    """The only USB serial port, or the one that the user picks."""
    ports = sorted(port for port in list_ports.comports() if port.vid is not None)
    if not ports:
        raise InputError(
            "no board found on USB. Plug one in with a cable that carries data. A board without "
            "MicroPython may show no port: install it from https://micropython.org/download/. "
            "Or name a port with --port, or a folder with --out"
        )
    if len(ports) == 1:
        return ports[0].device
    choices = {str(number): port.device for number, port in enumerate(ports, 1)}
    for number, port in zip(choices, ports, strict=True):
        err.print(f"  {number}  {port.device}  {port.description}")
    while True:
        try:
            answer = err.input(f"Flash which board (1-{len(ports)})? ", markup=False).strip()
        except EOFError:
            names = ", ".join(choices.values())
            raise InputError(f"several ports ({names}): name one with --port") from None
        if answer in choices or answer in choices.values():
            return choices.get(answer, answer)
