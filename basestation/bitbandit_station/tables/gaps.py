"""From columns with gaps in them to whole rows."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from .ranges import Floats
from .readings import Series
from .table import Table
from .wording import counted, listing

Rows = list[list[float | str]]


def whole_rows(
    table: Table, series: Sequence[Series], outcomes: Floats | None = None, what: str = ""
) -> tuple[Rows, list[int]]:
    """The usable rows, and their numbers. A row must have all its `outcomes`, called `what`."""
    keep = np.ones(len(table.lines), bool)
    if outcomes is not None:
        keep &= ~np.isnan(outcomes).any(axis=1)
        if not keep.any():
            raise table.error(f"no row has {what}")
        if not keep.all():
            lost = np.flatnonzero(~keep)
            count = counted(len(lost), "row")
            table.notes.append(f"left out {count} without {what} ({table.where(lost)})")

    values = np.column_stack([each.values for each in series])
    gaps = np.isnan(values) & keep[:, None]
    gapped = np.flatnonzero(gaps.any(axis=1))
    names = listing((each.reading.name for each in compress(series, map(np.any, gaps.T))), 4)
    cause = f"{counted(len(gapped), 'row')} with a blank in {names} ({table.where(gapped)})"
    if len(gapped) * 2 > keep.sum():
        for index, each in enumerate(series):
            values[gaps[:, index], index] = _typical(table, each)
        table.notes.append(f"filled in the column's typical value for {cause}: too many to lose")
    elif len(gapped):
        keep[gapped] = False
        table.notes.append(f"left out {cause}")

    columns = [_cells(each, column) for each, column in zip(series, values[keep].T, strict=True)]
    return [list(row) for row in zip(*columns, strict=True)], np.flatnonzero(keep).tolist()


def _typical(table: Table, series: Series) -> float:
    present = series.values[~np.isnan(series.values)]
    if not len(present):
        raise table.error(f"the column for {series.reading.name!r} is blank")
    if series.reading.categories:
        return float(np.bincount(present.astype(int)).argmax())
    return float(np.median(present))


def _cells(series: Series, values: Floats) -> Sequence[float | str]:
    names = series.reading.categories
    numbers: list[float] = values.tolist()
    return [names[int(place)] for place in numbers] if names else numbers
