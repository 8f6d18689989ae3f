"""Made-up tables, for the tests of everything that reads one."""

import random

from bitbandit_station.tables import load_dataset

ARMS = ("a little", "a lot", "none")
SOILS = ("clay", "sandy loam", "tourbé")


def garden(count=60):
    """A header and `count` rows of cells: three numbers, a category and a label."""
    rng = random.Random(1)
    rows = [
        [
            f"{rng.uniform(-5, 30):.2f}",
            str(rng.randint(200, 90_000)),
            f"{rng.uniform(990, 1030):.1f}",
            rng.choice(SOILS),
            rng.choice(ARMS),
        ]
        for _ in range(count)
    ]
    return [["température", "light", "pressure", "soil", "action"], *rows]


def with_column(rows, name, cells):
    """The table with one more column in front. `cells` gives each row's cell from its number."""
    return [[name, *rows[0]], *([str(cells(i)), *row] for i, row in enumerate(rows[1:]))]


def text(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def save(folder, content, name="table.csv"):
    """Write rows of cells, text or bytes."""
    content = text(content) if isinstance(content, list) else content
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def load(folder, content, label="action", **options):
    return load_dataset(save(folder, content), label=label, **options)


def noted(data, *parts):
    """Whether one note holds all these parts."""
    return any(all(part in note for part in parts) for note in data.notes)
