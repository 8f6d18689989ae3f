"""How soon `status` and the page answer as the log grows: docs/status.md.

Real agents fill a database at 16 readings and 10 arms under `lean`, one report a frame. Each
measurement is taken at the worst moment, just before the station writes its next checkpoint.
"""

import argparse
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path

from bitbandit_agent import Agent
from bitbandit_agent.links import Link
from bitbandit_station.channel import Channel, Packet
from bitbandit_station.device_settings import device_settings
from bitbandit_station.keys import create_keys
from bitbandit_station.page import serve_page
from bitbandit_station.station import Station
from bitbandit_station.store import Store, database_path
from bitbandit_station.trial_file import make_trial, trial_text

_TRIAL = {
    "arms": [f"arm {i}" for i in range(10)],
    "readings": [{"name": f"reading {i}", "range": [0, 1023]} for i in range(16)],
}
_DEVICES = 1000
_TAIL = 8000  # reports after the checkpoint


class _Fleet(Link):
    """The link of every agent. It is one-way: the station's cost does not depend on their play."""

    def __init__(self, path: Path, store: Store) -> None:
        self.trial, keys = make_trial(_TRIAL), create_keys(path)
        path.write_text(trial_text(self.trial), encoding="utf-8")
        self.station = Station(self.trial, keys, store, now=time.time())
        self._channel = Channel("benchmark")
        self._random = random.Random(1)
        self._agents = [
            Agent(self, device_settings(self.trial, keys, i + 1), seed=i, clock=lambda: 0)
            for i in range(_DEVICES)
        ]

    def send(self, frame: bytes) -> bool:
        self.station.receive(self._channel, Packet(frame, -90, 5), time.time())
        return True

    def receive(self) -> None:
        return None

    def play(self, reports: int) -> None:
        for i in range(reports):
            agent = self._agents[i % _DEVICES]
            readings = [self._random.getrandbits(10) for _ in range(16)]
            decision = agent.choose(readings)
            agent.report(decision, readings[decision.arm] / 1023)
        self.station.commit(time.time())


def _timed(action: Callable[[], object], repeats: int = 5) -> str:
    """Medians. Processor time is what it would take if nothing else ran."""
    waits, costs = [], []
    for _ in range(repeats):
        start, used = time.perf_counter(), sum(os.times()[:4])
        action()
        waits.append(time.perf_counter() - start)
        costs.append(sum(os.times()[:4]) - used)
    return f"{statistics.median(waits):.2f} s ({statistics.median(costs):.2f} s of processor)"


def _measure(path: Path, fleet: _Fleet) -> str:
    def run(*arguments: str | Path) -> None:
        command = [sys.executable, "-m", "bitbandit_tools", *arguments]
        subprocess.run(command, check=True, capture_output=True)

    def fetch() -> None:  # from a new server, whose cache is empty
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with serve_page(path, fleet.trial, "0") as url, direct.open(url) as page:
            page.read()

    return (
        f"{fleet.station.trainer.reports:,} reports\n"
        f"  status  {_timed(lambda: run('status', path))}\n"
        f"  page    {_timed(fetch)}\n"
        f"  export  {_timed(lambda: run('export', path, path.with_suffix('.csv')), 1)}"
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reports", type=int, nargs="+", default=[100_000, 1_000_000])
    sizes = parser.parse_args(arguments).reports
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trial.toml")
        with Store(database_path(path)) as store:
            fleet = _Fleet(path, store)
            for size in sorted(sizes):
                fleet.play(size - _TAIL - fleet.station.trainer.reports)
                fleet.play(_TAIL)
                print(_measure(path, fleet), flush=True)


if __name__ == "__main__":
    main()
