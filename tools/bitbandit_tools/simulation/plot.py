"""The regret plot."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from rich.console import Console

from ..console import note
from .outcome import Outcome


def plot_regret(outcomes: Sequence[Outcome], title: str, path: Path, console: Console) -> None:
    """With several runs: their mean, in a band from the 10th to the 90th percentile."""
    from matplotlib.figure import Figure

    regrets = np.cumsum([outcome.regrets for outcome in outcomes], axis=1)
    uniform = np.cumsum([outcome.random_regrets for outcome in outcomes], axis=1).mean(axis=0)
    at = np.unique(np.linspace(0, len(uniform) - 1, 1000).astype(int))
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    first = outcomes[0]
    axes.plot(at + 1, regrets.mean(axis=0)[at], label=f"{first.scheme}, {first.report_bits} bits")
    if len(outcomes) > 1:
        band = np.percentile(regrets[:, at], [10, 90], axis=0)
        axes.fill_between(at + 1, *band, alpha=0.2, label=f"10th to 90th of {len(outcomes)} seeds")
    axes.plot(at + 1, uniform[at], "--", color="grey", label="uniform play")
    axes.set(xlabel="round", ylabel="total regret", xlim=(0, len(uniform) + 1))
    axes.set_ylim(0, 1.6 * regrets.max() or 1)  # uniform play soon leaves the picture
    axes.set_title(title, parse_math=False)
    axes.legend(loc="upper right")
    axes.spines[["top", "right"]].set_visible(False)
    try:
        figure.savefig(path, dpi=120)
    except OSError as error:  # the figures are printed already, and matter more
        note(f"no plot, since {path} cannot be written: {error.strerror}")
    else:
        console.print(f"Plot      {path}")
