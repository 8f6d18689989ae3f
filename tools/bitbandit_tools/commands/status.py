"""`bitbandit status`: how a trial is doing."""

from pathlib import Path
from typing import Annotated

import typer

from bitbandit_station.status import open_trial
from bitbandit_station.tally import Tally
from bitbandit_station.trial_file import load_trial

from .. import options
from ..console import out, print_json


def status(
    trial: Annotated[Path, typer.Argument(help="The trial file.")], json: options.Json = False
) -> None:
    """Show how a trial is doing, whether or not its station runs."""
    with open_trial(trial, load_trial(trial)) as (store, trainer):
        tally = Tally(store)
        counts = {
            "reports": trainer.reports,
            "duplicates": tally.duplicates,
            "rejected": tally.rejected.total(),
        }
    print_json(counts) if json else out.print(", ".join(f"{n} {k}" for k, n in counts.items()))
