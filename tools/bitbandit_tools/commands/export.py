"""`bitbandit export`: the decoded reports, for a spreadsheet or a notebook."""

from pathlib import Path
from typing import Annotated

import typer

from bitbandit_station.status import open_trial
from bitbandit_station.status.export import csv_chunks
from bitbandit_station.status.learned import names_arms
from bitbandit_station.status.wording import count, why_no_arms

from ..console import err, note, progress
from ..options import read_trial
from ..output import writing

_CAVEATS = {
    "lean": "Under lean the readings are rounded estimates, and the reward is adjusted to them.",
    "paper": "Under paper the readings and the reward are coarse estimates, right on average.",
}


def export(
    trial: Annotated[Path, typer.Argument(help="The trial file.")],
    out: Annotated[Path, typer.Argument(help="The CSV file to write; - for standard output.")],
) -> None:
    """Write every stored report as a row of CSV, in your own names and units."""
    settings = read_trial(trial)
    with (
        writing(out, settings, trial) as file,
        open_trial(trial, settings) as (_, trainer),
        progress() as bar,
    ):
        task = bar.add_task("exporting", total=trainer.reports)
        for text, reports in csv_chunks(trainer):
            file.write(text)
            bar.advance(task, reports)
    if settings.scheme in _CAVEATS:
        note(_CAVEATS[settings.scheme])
    if not names_arms(trainer.learner):
        note(why_no_arms(settings.scheme))
    err.print(f"Wrote {count(trainer.reports, 'report')} to {out}.")
