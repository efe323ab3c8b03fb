"""The single cells of a pack's log, and how many of them lie in series."""

import re
from math import ceil, floor

import numpy as np

from socft.errors import LogError
from socft.logs.formats.columns import Column
from socft.logs.formats.vocabulary import Unit
from socft.logs.run import Array

CELL_V = (0.5, 5.5)
# A pack's voltage and its cells' are measured by different circuits, at different moments.
_SENSOR_ERROR = 0.004


def cell_volts(values: Array, unit: Unit | None) -> Array:
    """One cell's readings in V. Codes such as 0, 255 and 65535 become NaN."""
    volts = values * (unit.scale if unit else np.where(values > 100, 1e-3, 1.0))
    return np.where((volts > CELL_V[0]) & (volts < CELL_V[1]), volts, np.nan)


def in_order(columns: list[Column]) -> list[Column]:
    """The best-named family of columns, with cell 2 before cell 10. The user's own list keeps its order."""
    if not columns or columns[0].named_by_user:
        return columns
    family = [column for column in columns if column.rank == columns[0].rank]
    return sorted(family, key=lambda column: [int(digits) for digits in re.findall(r"\d+", column.name)])


def mean_cell_V(each_V: Array) -> Array:
    """NaN only in rows that have no reading at all."""
    read = np.isfinite(each_V).sum(axis=1)
    return np.where(read > 0, np.nansum(each_V, axis=1) / np.maximum(read, 1), np.nan)


def counts_by_cells(pack_V: Array, each_V: Array) -> range:
    """The counts in series that the cells' own voltages allow. None where they are not this pack's."""
    thinned = slice(None, None, len(pack_V) // 20_000 + 1)
    ratio = _typical(pack_V[thinned] / mean_cell_V(each_V[thinned]))
    if not ratio > 0.9:
        return range(0)
    for count in (int(np.isfinite(each_V).any(axis=0).sum()), each_V.shape[1]):
        if abs(ratio - count) < max(0.5, 2 * _SENSOR_ERROR * count):
            return range(count, count + 1)
    return _between(ratio * 0.99, ratio * 1.01)


def counts_by_extremes(pack_V: Array, ends_V: Array) -> range:
    """The mean cell lies between the lowest and the highest."""
    fewest, most = _typical(pack_V / ends_V[:, 1]), _typical(pack_V / ends_V[:, 0])
    if not 0.9 < fewest <= most < 1.3 * fewest:
        return range(0)
    return _between(fewest * (1 - _SENSOR_ERROR), most * (1 + _SENSOR_ERROR))


def settled_count(file: str, counts: range, given: int, witness: str) -> int:
    """The count that was given, if the cells allow it, or else the one that they show."""
    if given in counts:
        return given
    if given == 1 and len(counts) == 1:
        return counts[0]
    flag = (
        f"--series {counts[0]}"
        if len(counts) == 1
        else f"--series, which is from {counts[0]} to {counts[-1]}"
    )
    cause = f"contradict --series {given}" if given > 1 else "show a pack"
    raise LogError(f"{file}: its cell voltages, such as '{witness}', {cause}. Pass {flag}.")


def fitted_columns(each_V: Array, series: int) -> list[int]:
    """A BMS logs its empty slots too. A dead sensor keeps its place, so that the cells keep their numbers."""
    live = np.isfinite(each_V).any(axis=0)
    dead = np.flatnonzero(~live)[: max(series - int(live.sum()), 0)]
    return sorted([*np.flatnonzero(live).tolist(), *dead.tolist()])


def _typical(ratios: Array) -> float:
    known = ratios[np.isfinite(ratios) & (ratios > 0)]
    return float(np.median(known)) if len(known) else np.nan


def _between(least: float, most: float) -> range:
    nearest = round((least + most) / 2)
    return range(min(ceil(least), nearest), max(floor(most), nearest) + 1)
