"""Draws cells, charges and voltage windows for training."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from socft.logs.run import Array, Run
from socft.soh.charges import LEAST_POINTS


def families(runs: Iterable[Run]) -> list[list[list[Run]]]:
    """Runs by cell type, then by cell. Pretraining names its cells `type/cell`; a user's are of one type."""
    grouped: dict[str, dict[str, list[Run]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        grouped[run.cell.rpartition("/")[0]][run.cell].append(run)
    return [list(cells.values()) for cells in grouped.values()]


def some(runs: list[Run], count: int, rng: np.random.Generator) -> list[Run]:
    """At most `count` runs, spread over the whole list."""
    if len(runs) <= count:
        return runs
    return [runs[int(row)] for row in (np.arange(count) + rng.random(count)) * len(runs) / count]


def random_windows(seen: Array, rng: np.random.Generator) -> Array:
    """A stretch of the points that each charge crossed: most often about a third of them."""
    first, length = seen.argmax(axis=1), seen.sum(axis=1)
    width = LEAST_POINTS + np.rint(rng.beta(1.6, 2.6, len(seen)) * (length - LEAST_POINTS))
    start = first + np.floor(rng.random(len(seen)) * (length - width + 1))
    point = np.arange(seen.shape[1])
    return (point >= start[:, None]) & (point < (start + width)[:, None])
