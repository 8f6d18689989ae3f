"""The tables that a trial file can name: a sample of readings, and a log to start from."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..trial import Trial
from .gaps import Rows, whole_rows
from .readings import match_readings, note_outside
from .table import Column, Table
from .values import read_categories, require_numbers


@dataclass(frozen=True)
class Log:
    rows: Rows
    arms: list[int]  # places in the trial's arms; 0 where a per-arm log names none
    rewards: list[float]  # in the user's units
    notes: list[str]


def read_sample(path: Path | str, trial: Trial, notes: list[str] | None = None) -> Rows:
    """Rows of the trial's readings. What was skipped or repaired is added to `notes`."""
    table = Table(Path(path), (reading.name for reading in trial.readings))
    rows, _ = whole_rows(table, match_readings(table, trial, table.columns))
    if notes is not None:
        notes += table.notes
    return rows


def read_log(path: Path | str, trial: Trial) -> Log:
    """Past rounds: the readings, the arm that was played and the reward that it brought."""
    names = [reading.name for reading in trial.readings]
    table = Table(Path(path), [*names, "arm", "reward", trial.reward.name])
    arm, reward = _outcome_columns(table, trial)
    rest = [column for column in table.columns if column not in (arm, reward)]
    series = match_readings(table, trial, rest)
    rewards = require_numbers(table, reward)
    note_outside(table, reward, rewards, trial.reward.range)
    arms = read_categories(table, arm, trial.arms, "arms") if arm else np.zeros(len(rewards))
    rows, kept = whole_rows(table, series, np.column_stack([arms, rewards]), "an arm and a reward")
    return Log(rows, arms[kept].astype(int).tolist(), rewards[kept].tolist(), table.notes)


def _outcome_columns(table: Table, trial: Trial) -> tuple[Column | None, Column]:
    if not table.has_header:
        extra = table.columns[len(trial.readings) :]
        if len(extra) == 2 or (len(extra) == 1 and trial.per_arm):
            table.notes.append("no header: took the readings first and the reward last")
            return (extra[0] if extra[1:] else None), extra[-1]
    arm, reward = table.named("arm"), table.named("reward") or table.named(trial.reward.name)
    if arm is None and not trial.per_arm:
        raise table.missing("arm", " for the arm that was played")
    if reward is None:
        raise table.missing(trial.reward.name, " for the reward")
    return arm, reward
