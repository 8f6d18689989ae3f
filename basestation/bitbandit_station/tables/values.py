"""A column's cells as numbers or as categories. Either way a gap is NaN."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from .cells import Numeral, identity, is_blank, numeral, spelling
from .ranges import Floats, no_data_codes
from .table import Column, Table
from .wording import counted, listing, quote

_LARGEST = 1e30  # beyond it lie only the "no data" codes of other programs


@dataclass
class Numbers:
    values: Floats
    unit: str = ""
    words: list[int] = field(default_factory=list)  # rows that hold text

    @property
    def present(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    @property
    def convincing(self) -> bool:
        """Whether any words are strays among numbers, and not categories as in 2, 4, more."""
        count, words = len(self.present), len(self.words)
        if count <= words or words <= 1:
            return count > words
        levels = len(np.unique(self.present))
        return levels > 1 and (words <= count / 20 or levels > min(8, count / 2))


def read_numbers(table: Table, column: Column) -> Numbers:
    numbers = _plain_numbers(table, column) or _written_numbers(table, column)
    values = numbers.values
    values[~(np.abs(values) <= _LARGEST / 2)] = np.nan
    if len(rows := np.flatnonzero(no_data_codes(values))):
        table.notes.append(
            f"in {column}, took {values[rows[0]]:g} as a code for no reading, so as blank "
            f"({table.where(rows)})"
        )
        values[rows] = np.nan
    return numbers


def note_words(table: Table, column: Column, numbers: Numbers) -> None:
    if numbers.words:
        words = listing(dict.fromkeys(column.cells[row] for row in numbers.words), 3)
        table.notes.append(
            f"{column} holds numbers, so {words} counts as blank ({table.where(numbers.words)})"
        )


def require_numbers(table: Table, column: Column) -> Floats:
    numbers = read_numbers(table, column)
    if numbers.words and not numbers.convincing:
        row = numbers.words[0]
        raise table.error(f"{column} must hold numbers, not {quote(column.cells[row])}", row)
    note_words(table, column, numbers)
    return numbers.values


def _plain_numbers(table: Table, column: Column) -> Numbers | None:
    """The quick way, for a column that Python reads as it is."""
    cells: Iterable[str] = column.cells
    text = "".join(cells)
    if "_" in text:  # float() would take 1_2 for 12
        return None
    if "." in text:
        if table.delimiter != "," and "," in table.decimal_marks:
            return None  # the point may group thousands
    elif "," in text and table.delimiter == ";" and "." not in table.decimal_marks:
        cells = (cell.replace(",", ".") for cell in cells)
    with suppress(ValueError):
        return Numbers(np.array([float(cell or "nan") for cell in cells]), column.unit)
    return None


def _written_numbers(table: Table, column: Column) -> Numbers:
    found = {cell: number for cell in dict.fromkeys(column.cells) if (number := numeral(cell))}
    units = Counter(found[cell].unit for cell in column.cells if cell in found)
    unit = units.most_common(1)[0][0] if units else ""
    # 5 g among kilograms is no more a number than any other word is.
    found = {cell: number for cell, number in found.items() if number.unit in (unit, "")}
    marks = {cell: number.decimal_mark for cell, number in found.items()}
    usual = _decimal_mark(table, column, found, marks)
    values = {cell: found[cell].value(mark.strip("?") or usual) for cell, mark in marks.items()}
    words = {cell for cell in set(column.cells) - set(found) if not is_blank(cell)}
    return Numbers(
        np.array([values.get(cell, np.nan) for cell in column.cells]),
        unit or column.unit,
        [row for row, cell in enumerate(column.cells) if cell in words],
    )


def _decimal_mark(
    table: Table, column: Column, found: dict[str, Numeral], marks: dict[str, str]
) -> str:
    """How to read 1,234 or 1.234: as the rest of the column says, or else the rest of the table."""
    unclear = [cell for cell, mark in marks.items() if mark == "?"]
    if not unclear:
        return "."
    used = {found[cell].digits[-4] for cell in unclear}
    proven = set(marks.values()) & {".", ","} or table.decimal_marks
    if not proven and (used == {"."} or table.delimiter == ";"):
        proven = used
    if len(proven) == 1:
        (mark,) = proven
        if grouped := [cell for cell in unclear if mark not in cell]:
            value = found[grouped[0]].value(mark)
            table.notes.append(f"{column} groups thousands: read {grouped[0]} as {value:.0f}")
        return mark
    if used == {"."} and "," not in marks.values():
        return "."
    raise table.error(
        f"in {column}, the mark in {quote(unclear[0])} could be decimal or group thousands; "
        "write the numbers with decimal points and no grouping",
        column.cells.index(unclear[0]),
    )


def in_order(names: Sequence[str]) -> list[str]:
    """By value where all are numbers, else by the alphabet."""
    if all(isinstance(identity(name), float) for name in names):
        return sorted(names, key=identity)
    return sorted(names, key=str.casefold)


def find_categories(table: Table, column: Column, most: int) -> list[str] | None:
    """The column's values, each in its commonest spelling; None if there are more than `most`."""
    spellings: dict[float | str, Counter[str]] = {}
    counts = Counter(column.cells)
    for cell, count in counts.items():
        if not is_blank(cell) or (cell == "-" and "+" in counts):
            spellings.setdefault(identity(cell), Counter())[spelling(cell)] += count
        if len(spellings) > most:
            return None
    if mixed := [forms for forms in spellings.values() if len(forms) > 1]:
        more = f", and likewise for {counted(len(mixed) - 1, 'other')}" if mixed[1:] else ""
        table.notes.append(f"in {column}, took {listing(mixed[0])} as one value{more}")
    return in_order([forms.most_common(1)[0][0] for forms in spellings.values()])


def read_categories(table: Table, column: Column, names: Sequence[str], kind: str) -> Floats:
    """Each cell's place among `names`, which a message calls the trial's `kind`."""
    places = {identity(name): place for place, name in enumerate(names)}
    exact = {name: place for place, name in enumerate(names)}
    codes = {}
    for cell in dict.fromkeys(column.cells):
        codes[cell] = exact.get(cell, places.get(identity(cell), np.nan))
        if np.isnan(codes[cell]) and not is_blank(cell):
            raise table.error(
                f"{quote(cell)} in {column} is not one of the trial's {kind}: {listing(names)}",
                column.cells.index(cell),
            )
    return np.array([codes[cell] for cell in column.cells], dtype=float)
