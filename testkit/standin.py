"""A stand-in for a board: the MicroPython unix port behind a pty, with a folder as its flash."""

import os
import select
import subprocess
import sys
import termios
import threading
import tty
from contextlib import suppress

from .micropython import micropython
from .raw_radios import LORA_BOARD

# What a board's firmware does before it shows a prompt.
_BOOT = """
def _boot():
    import machine, os, sys, vfs
    vfs.umount("/")
    vfs.mount(vfs.VfsPosix({folder!r}), "/")
    os.chdir("/")
    sys.path[:] = ["", ".frozen", "/lib"]

    class Machine:
        def __getattr__(self, name):
            return getattr(machine, name)

        def reset(self):
            os.system("kill -KILL $PPID")

    sys.modules["machine"] = Machine()
_boot()
del _boot
{setup}
for _name in {scripts!r}:
    if _name in __import__("os").listdir():
        execfile(_name)
"""

# Ctrl-C becomes an interrupt only on a process's controlling terminal.
_LAUNCH = """
import fcntl, os, signal, sys, termios
signal.signal(signal.SIGINT, signal.SIG_IGN)
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
os.execv(sys.argv[1], sys.argv[1:])
"""


class StandIn:
    """Use it in a `with` block, and open `port` as you would a board's.

    A reset ends the unix port, so it is started again: with main.py, unless the reset came from
    the raw REPL. `setup` is code to run at each boot. With `bare` there is none of that: just the
    unix port, started once in `folder`, on the host's filesystem.
    """

    def __init__(self, folder, *, setup="", heap="512K", bare=False):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.boots = 0
        self._command = [micropython(), "-X", f"heapsize={heap}"]
        self._setup = setup
        self._bare = bare
        # Two ptys, because the host's side must not see the modes that the REPL switches between.
        self._host, self._host_side = os.openpty()
        self._board, self._board_side = os.openpty()
        self.port = os.ttyname(self._host_side)
        tty.setraw(self._host_side)
        os.set_blocking(self._host, False)
        os.set_blocking(self._board, False)
        self._last_output = b""
        self._closing = False
        self._relay = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._boot(raw=False)
        self._relay.start()
        return self

    def __exit__(self, *_):
        self._closing = True
        self._relay.join()
        self.cut_power()
        self._process.wait()
        for descriptor in (self._host, self._host_side, self._board, self._board_side):
            os.close(descriptor)

    @property
    def running(self):
        return self._process.poll() is None

    def cut_power(self):
        """Stop at once, whatever is going on. The board then boots again."""
        self._process.kill()

    def _boot(self, raw):
        tty.setraw(self._board_side)
        modes = termios.tcgetattr(self._board_side)
        modes[tty.LFLAG] = termios.ISIG | termios.NOFLSH
        for key in ("VQUIT", "VSUSP", "VDSUSP"):
            if hasattr(termios, key):
                modes[tty.CC][getattr(termios, key)] = os.fpathconf(self._board, "PC_VDISABLE")
        termios.tcsetattr(self._board_side, termios.TCSANOW, modes)
        scripts = ["boot.py"] if raw else ["boot.py", "main.py"]
        boot = _BOOT.format(folder=str(self.folder), setup=self._setup, scripts=scripts)
        command = self._command + ([] if self._bare else ["-i", "-c", boot])
        self._process = subprocess.Popen(
            [sys.executable, "-S", "-c", _LAUNCH, *command],
            stdin=self._board_side,
            stdout=self._board_side,
            stderr=self._board_side,
            cwd=self.folder,
            env={name: value for name, value in os.environ.items() if name != "MICROPYPATH"}
            | {"HOME": os.devnull},  # no REPL history, and no library of the user's
            start_new_session=True,
        )
        self.boots += 1
        self._last_output = b""
        if raw:
            os.write(self._board, b"\x01")

    def _serve(self):
        while not self._closing:
            ended = not self.running
            ready = select.select([self._host, self._board], [], [], 0.01)[0]
            if self._board in ready:
                output = os.read(self._board, 4096)
                self._last_output = (self._last_output + output)[-8:]
                _offer(self._host, output)
            elif ended and not self._bare:
                if self._process.returncode >= 0:
                    _offer(self._host, b"MPY: soft reboot\r\n")
                self._boot(raw=self._last_output.endswith(b">OK\r\n"))
            if self._host in ready:
                _offer(self._board, os.read(self._host, 4096))


def pretend_lora(folder, air):
    """Writes the emulated `lora` driver for `--lora-driver`. Returns a StandIn's `setup` for it."""
    folder.mkdir()
    joining = air.setup.removeprefix("import lora; lora.")
    (folder / "__init__.py").write_text(f"{(LORA_BOARD / 'lora.py').read_text()}\n{joining}\n")
    for name in ("modem", "sync_modem", "sx126x", "sx127x"):
        (folder / f"{name}.py").write_text("")
    return (
        f"_pins = {{}}\nexec({(LORA_BOARD / 'machine.py').read_text()!r}, _pins)\n"
        "for _name in ('Pin', 'SPI'):\n    setattr(__import__('machine'), _name, _pins[_name])"
    )


def _offer(descriptor, data):
    """What does not fit the buffer is lost, as on a UART."""
    with suppress(BlockingIOError):
        os.write(descriptor, data)
