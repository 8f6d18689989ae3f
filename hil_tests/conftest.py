"""Options and fixtures of the hardware-in-the-loop tests. See docs/flashing.md."""

from contextlib import ExitStack

import pytest

from bitbandit_station.errors import InputError
from hil_tests.rig import Rig
from testkit.standin import StandIn


def pytest_addoption(parser):
    add = parser.getgroup("hil", "hardware in the loop").addoption
    add("--board", metavar="PORT", help="a port or pyserial URL; by default a stand-in board")
    add("--peer", metavar="PORT", help="a second board, to be the bridge in a radio hop")
    add("--radio", metavar="LINK", help="the board's radio, such as 'sx12xx?board=heltec-v3'")
    add("--peer-radio", metavar="LINK", help="the peer's radio, if it differs")
    add("--region", help="whose airtime limits the radio hop keeps, such as EU868")
    add("--lora-driver", metavar="DIR", help="as for bitbandit flash")


def pytest_configure(config):
    def given(name):
        return config.getoption(name, None)

    if given("board") and given("numprocesses"):
        raise pytest.UsageError("one board cannot serve several processes: leave out -n")
    if given("peer") and not (given("board") and given("radio") and given("region")):
        raise pytest.UsageError("--peer transmits, so it needs --board, --radio and --region")


def pytest_itemcollected(item):
    if item.config.getoption("board", None):  # a slow board takes minutes over a learning run
        item.add_marker(pytest.mark.timeout(900))


def pytest_terminal_summary(terminalreporter):
    reports = [report for group in terminalreporter.stats.values() for report in group]
    entries = [entry for report in reports for entry in getattr(report, "user_properties", ())]
    lines = dict.fromkeys(text for name, text in entries if name == "hil")
    if lines:
        terminalreporter.section("hardware in the loop")
        for line in lines:
            terminalreporter.line(line)


@pytest.fixture(scope="session")
def session_rig(pytestconfig, tmp_path_factory):
    with ExitStack() as stack:
        port = pytestconfig.getoption("board", None)
        stand_in = None if port else stack.enter_context(StandIn(tmp_path_factory.mktemp("board")))
        try:
            rig = stack.enter_context(Rig(port or stand_in.port, stand_in=not port))
        except InputError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        yield rig


@pytest.fixture
def figure(record_property):
    """Adds a line to the summary."""
    return lambda text: record_property("hil", text)


@pytest.fixture
def rig(session_rig, figure):
    figure(f"target: {session_rig.description}")
    return session_rig


@pytest.fixture
def board(rig):
    """Freshly reset, at its raw REPL."""
    with rig.connect() as connected:
        yield connected
