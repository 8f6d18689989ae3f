"""A radio hop: agent ~ air ~ bridge, both put there by `flash`."""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from hil_tests.rig import Rig
from testkit.field import Field, bitbandit, wait_until
from testkit.raw_radios import QUICK_RADIO, LoraAir
from testkit.standin import StandIn, pretend_lora

# It reports only once it holds a model, so a report proves both directions.
MAIN = """
from bitbandit_agent import Agent

agent = Agent()
while not agent.has_model:
    agent.wait(100)
for turn in range(12):
    agent.report(agent.choose((turn * 8, 50)), turn & 1)
    agent.flush(120_000)
"""


@pytest.fixture
def hop(request, pytestconfig, tmp_path, figure):
    def given(name):
        return pytestconfig.getoption(name, None)

    if given("board") and not given("peer"):
        pytest.skip("a radio hop needs a second board: add --peer PORT")
    with ExitStack() as stack:
        if given("peer"):
            peer = stack.enter_context(Rig(given("peer")))
            figure(f"peer: {peer.description}")
            yield SimpleNamespace(
                ports=(request.getfixturevalue("rig").port, peer.port),
                links=(given("radio"), given("peer_radio") or given("radio")),
                radio={"region": given("region"), "power_dbm": 2},  # they share a desk
                driver=given("lora_driver"),
            )
        else:
            setup = pretend_lora(tmp_path / "lora", stack.enter_context(LoraAir()))
            boards = [stack.enter_context(StandIn(tmp_path / n, setup=setup)) for n in "ab"]
            figure("radio hop: two stand-ins, with an emulated chip and driver")
            yield SimpleNamespace(
                ports=[board.port for board in boards],
                links=("sx12xx?board=heltec-v3", "sx12xx?board=feather-rfm95"),
                radio=QUICK_RADIO,
                driver=tmp_path / "lora",
            )


def test_radio_hop(hop, tmp_path):
    field = Field(tmp_path, radio=hop.radio)
    (tmp_path / "main.py").write_text(MAIN)

    def flash(end, *options):
        options += ("--lora-driver", hop.driver) if hop.driver else ()
        done = bitbandit(
            "flash", field.path, "--port", hop.ports[end], "--link", hop.links[end], *options
        )
        assert done.returncode == 0 and "does not start" not in done.stderr, done.stderr

    flash(1, "--bridge")
    with field.station(f"bridge://{hop.ports[1]}") as station:
        flash(0, "--main", tmp_path / "main.py")
        wait_until(lambda: field.status()["reports"] >= 8, 180, station.log)
