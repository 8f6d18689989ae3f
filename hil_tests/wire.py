"""Sits between a board and the real station, so that a test can drive one and disturb both."""

import ast
import socket
import time
from contextlib import contextmanager, suppress

from testkit.field import PLAY

LEARNED = 0.3  # regret, as a share of uniform play's

# In stages, because a slow station answers late, and that is no failure to learn.
PROGRAM = (
    PLAY
    + f"""
from bitbandit_agent import Agent

def learn(agent, rounds, stages=12):
    for stage in range(1, stages + 1):
        regret = play(agent, rounds, 1, stage)
        if regret < {LEARNED}:
            break
    return dict(agent.stats(), regret=regret, rounds=stage * rounds)
"""
)


class Wire:
    def __init__(self, station):
        self._station = station

    def run(self, board, code, to_station=bytes, to_board=bytes, timeout_s=600):
        """Run `code`, which sets `result`, and carry bytes both ways through the two filters."""
        board.run(PROGRAM)
        board.transport.exec_raw_no_follow(code)
        serial, output = board.transport.serial, b""
        deadline = time.monotonic() + timeout_s
        # Frames never hold the byte 4. The REPL sends it after the output and after any error.
        while output.count(4) < 2:
            assert time.monotonic() < deadline, "the board's program did not end"
            data = b""
            while len(data) < 1024 and serial.in_waiting:
                data += serial.read(serial.in_waiting)
            if 4 not in output:
                self._station.sendall(to_station(data.partition(b"\x04")[0]))
            output += data
            with suppress(TimeoutError):
                reply = self._station.recv(4096)
                assert reply, "the station hung up"
                if 4 not in output:
                    serial.write(to_board(reply))
        error = output.split(b"\x04")[1]
        assert not error, error.decode(errors="replace")
        board.interrupt()  # a late model may be sitting in the REPL's input
        return ast.literal_eval(board.transport.exec("print(repr(result))").decode())


@contextmanager
def wire_to_station(field):
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        field.station(f"socket://127.0.0.1:{server.getsockname()[1]}"),
        server.accept()[0] as station,
    ):
        station.settimeout(0.002)
        station.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield Wire(station)
