"""The README's commands for a board, as written, with only the port swapped."""

import json
import re
import shlex
import signal
import subprocess
import time
from pathlib import Path

import serial

from testkit.field import BITBANDIT, bitbandit, wait_until
from testkit.standin import StandIn

README = Path(__file__).parents[2] / "README.md"

# Ctrl-C leaves main.py's variables in place, so its agent can be asked what it would do.
ASK = b"print([agent.choose((moisture, 20, 50)).name for moisture in (2, 98)], agent.has_model)\r"


def readme_commands(port):
    blocks = re.findall(r"```sh\n(.*?)```", README.read_text(encoding="utf-8"), re.S)
    block = next(block for block in blocks if "bitbandit flash" in block)
    lines = [
        shlex.split(line, comments=True)
        for line in block.replace("/dev/ttyACM0", port).splitlines()
    ]
    commands = [line[1:] for line in lines if line[:1] == ["bitbandit"]]
    assert [command[0] for command in commands] == ["init", "flash", "station", "status"]
    return commands


def test_from_init_to_a_learned_model(tmp_path):
    def run(command):
        done = bitbandit(*command, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def reports():
        done = bitbandit(*status, "--json", cwd=tmp_path)
        return json.loads(done.stdout)["reports"] if done.returncode == 0 else 0

    log = tmp_path / "station.log"
    with StandIn(tmp_path / "board") as board, log.open("w") as file:
        init, flash, station, status = readme_commands(board.port)
        run(init)
        assert shlex.join(station) in run(flash)
        process = subprocess.Popen([*BITBANDIT, *station], cwd=tmp_path, stdout=file, stderr=file)
        try:
            wait_until(lambda: time.sleep(1) or reports() >= 150, 120, log.read_text)
            assert "reports" in run(status).lower()
        finally:
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0, log.read_text()
        with serial.Serial(board.port, timeout=30) as port:
            port.write(b"\x03")
            port.read_until(b">>> ")
            port.write(ASK)
            assert b"['none', 'a lot'] True" in port.read_until(b">>> ")
