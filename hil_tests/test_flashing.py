"""The `flash` command as a user runs it, and the station straight on the board's port."""

import pytest

from bitbandit_tools.flashing.install import STAGING
from bitbandit_tools.flashing.storage import BoardStorage
from testkit.field import Field, bitbandit, wait_until


def test_flash_makes_a_working_agent_or_says_why_not(rig, tmp_path, figure):
    field = Field(tmp_path)
    done = bitbandit("flash", field.path, "--port", rig.port)
    if not rig.writable:
        assert done.returncode == 1 and "no writable filesystem" in done.stderr, done.stderr
        figure("flash: refused, as it must be without a filesystem")
        return
    assert done.returncode == 0, done.stderr
    with field.station(rig.port) as station:
        wait_until(lambda: field.status()["reports"] >= 10, explain=station.log)
    again = bitbandit("flash", field.path, "--port", rig.port, "--no-start")
    assert "0 had to be copied" in again.stdout and "device 1." in again.stdout, again.stderr


def test_an_interrupted_flash_can_be_repeated(rig, tmp_path):
    if not rig.writable:
        pytest.skip("this board has no writable filesystem")
    with rig.connect() as board:
        BoardStorage(board).commit(make=[STAGING])
        board.run(f"f = open('{STAGING}/0-agent.mpy', 'wb')\nf.write(b'M')\nf.flush()")
        board.transport.serial.write(b"\x05A\x01f.write(b'half of a comm")
        board.transport.in_raw_repl = False  # so that nothing tidies up
    done = bitbandit("flash", Field(tmp_path).path, "--port", rig.port, "--no-start")
    assert "Self-test passed" in done.stdout, done.stderr
    with rig.connect() as board:
        assert STAGING not in board.run("import os\nprint(os.listdir())")
