"""How the regret of the paper's schemes grows: by 2 for four times the rounds, if as √T."""

from collections.abc import Iterator
from statistics import fmean
from typing import Any

from bitbandit_tools.simulation.worlds import World

from .common import ROUNDS, Setup, play, print_table

_RUNS: dict[str, dict[str, Any]] = {
    "onebit, Thompson": {"scheme": "onebit"},
    "onebit, LinUCB": {"scheme": "onebit", "onebit": {"explorer": "linucb"}},
    "paper": {"scheme": "paper"},
    "paper, quantized downlink": {
        "scheme": "paper",
        "paper": {"max_norm": 1, "downlink": "quantized"},
    },
    "paper, offloading": {"scheme": "paper", "paper": {"max_norm": 1, "downlink": "offload"}},
}


def main(setup: Setup) -> None:
    heads = ["", "10,000 rounds", "40,000 rounds", "ratio", "models", "bytes in each"]
    print_table("Regret on the sphere world, d = 4, coin", heads, _rows(setup.seeds))


def _rows(seeds: int) -> Iterator[list[object]]:
    for name, keys in _RUNS.items():
        outcomes = play(World("sphere", 4, 10), 4 * ROUNDS, seeds, **keys)
        early = fmean(sum(each.regrets[:ROUNDS]) for each in outcomes)
        late, first = fmean(each.regret for each in outcomes), outcomes[0]
        yield [
            name,
            early,
            late,
            late / early,
            first.downlinks,
            first.downlink_bytes // first.downlinks,
        ]
