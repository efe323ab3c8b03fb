"""The single cells of a pack's log, and how many of them lie in series."""

import re
from math import ceil, floor

import numpy as np

from socft.errors import LogError
from socft.logs.cleaning.signals import Signals
from socft.logs.formats.columns import Column
from socft.logs.formats.vocabulary import Unit
from socft.logs.log import Choice
from socft.logs.run import Array

CELL_V = (0.5, 5.5)
# Where a log's typical cell voltage lies, and the most that a cell is charged to.
_KINDS = {"NMC or NCA": ((3.45, 4.2), 4.25), "LFP": ((3.15, 3.45), 3.7), "lead-acid": ((1.9, 2.35), 2.5)}
# A pack's voltage and its cells' are measured by different circuits, at different moments.
_SENSOR_ERROR = 0.004


def read_cells(signals: Signals) -> None:
    """The single cells of a pack, and with their count the voltage of its mean cell."""

    def volts(columns: list[Column]) -> Array:
        return np.column_stack([_cell_volts(signals.numbers(column), column.unit) for column in columns])

    columns = _in_order(signals.free("cell_voltages"))
    ends = [*signals.found["cell_min"][:1], *signals.found["cell_max"][:1]]
    each_V = volts(columns) if columns else None
    if each_V is not None and (signals.later or np.isfinite(each_V).any(axis=0).sum() > 1):
        _use_cells(signals, columns, each_V)
    if "voltage" not in signals:
        raise signals.unreadable("voltage", signals.found["cell_voltages"][0])
    if len(ends) == 2 and "cell_voltages" not in signals:
        _use_extremes(signals, ends, volts(ends))
    if signals.series > 1:
        signals["voltage"] = signals["voltage"] / signals.series


def grouped_millivolts(values: Array, unit: Unit | None) -> bool:
    """Whether 3700 mV was written as 3,700 or 3.700, and so reads as volts."""
    if unit is None or unit.symbol != "mV":
        return False
    known = values[:1000][np.isfinite(values[:1000])]
    return bool(len(known) and 1 < np.median(known) < CELL_V[1] and (known % 1).any())


def cells_left(voltage_V: Array) -> float:
    """Roughly how many cells a voltage still spans: 1, unless it is a pack's whose count was not given."""
    typical_V = float(np.median(voltage_V[:: len(voltage_V) // 1000 + 1]))
    return typical_V / 3.7 if typical_V > CELL_V[1] else 1.0


def counts_that_fit(pack_V: Array) -> dict[str, range]:
    """For each kind of cell, the counts that keep a pack's voltages within what such a cell does."""
    typical_V, highest_V = np.quantile(pack_V, [0.5, 0.998])
    fits = {
        kind: range(ceil(max(highest_V / most_V, typical_V / usual_V[1])), floor(typical_V / usual_V[0]) + 1)
        for kind, (usual_V, most_V) in _KINDS.items()
        if kind != "lead-acid" or highest_V < 65
    }
    return {kind: counts for kind, counts in fits.items() if counts}


def _use_cells(signals: Signals, columns: list[Column], each_V: Array) -> None:
    if "voltage" not in signals:
        live = int(np.isfinite(each_V).any(axis=0).sum())
        signals["voltage"] = _mean_cell_V(each_V) * (signals.series if signals.series > 1 else live)
        signals.columns["voltage"] = columns[0]
        signals.choices["voltage"] = Choice("the cells' sum", "V", tuple(column.name for column in columns))
    if not signals.later:
        if not _settle_count(signals, _counts_by_cells(signals["voltage"], each_V), columns[0]):
            return
        used = _fitted_columns(each_V, signals.series)
        columns, each_V = [columns[k] for k in used], each_V[:, used]
        if len(columns) < signals.series:
            signals.notes.append(f"WARNING: only {len(columns)} of its {signals.series} cells have a column.")
    names = tuple(column.name for column in columns)
    signals["cell_voltages"] = each_V
    signals.choices["cell_voltages"] = Choice(f"{names[0]} … {names[-1]}", "", names)


def _use_extremes(signals: Signals, columns: list[Column], ends_V: Array) -> None:
    if signals.later or _settle_count(signals, _counts_by_extremes(signals["voltage"], ends_V), columns[0]):
        signals["extremes"] = ends_V
        for signal, column in zip(("cell_min", "cell_max"), columns, strict=True):
            signals.choices[signal] = Choice(column.name, column.unit.symbol if column.unit else "")


def _settle_count(signals: Signals, counts: range, witness: Column) -> bool:
    """False where the columns turn out not to be this battery's cells."""
    given = signals.options.series
    if not counts or (counts[-1] == 1 and witness.rank):
        return False
    if given in counts:
        return True
    if given > 1 or len(counts) > 1:
        flag = f"--series {counts[(len(counts) - 1) // 2]}"
        flag += f", or another from {counts[0]} to {counts[-1]}" if len(counts) > 1 else ""
        cause = f"contradict --series {given}" if given > 1 else "show a pack"
        raise LogError(f"{signals.file}: its cell voltages, such as '{witness.name}', {cause}. Pass {flag}.")
    signals.series = counts[0]
    signals.notes.append(f"Its cell voltages show {counts[0]} cells in series.")
    return True


def _cell_volts(values: Array, unit: Unit | None) -> Array:
    """One cell's readings in V. Codes such as 0, 255 and 65535 become NaN."""
    unit = None if grouped_millivolts(values, unit) else unit
    volts = values * (unit.scale if unit else np.where(values > 100, 1e-3, 1.0))
    return np.where((volts > CELL_V[0]) & (volts < CELL_V[1]), volts, np.nan)


def _in_order(columns: list[Column]) -> list[Column]:
    """The best-named family of columns, with cell 2 before cell 10. The user's own list keeps its order."""
    if not columns or columns[0].named_by_user:
        return columns
    family = [column for column in columns if column.rank == columns[0].rank]
    return sorted(family, key=lambda column: [int(digits) for digits in re.findall(r"\d+", column.name)])


def _mean_cell_V(each_V: Array) -> Array:
    """NaN only in rows that have no reading at all."""
    read = np.isfinite(each_V).sum(axis=1)
    return np.where(read > 0, np.nansum(each_V, axis=1) / np.maximum(read, 1), np.nan)


def _counts_by_cells(pack_V: Array, each_V: Array) -> range:
    """The counts in series that the cells' own voltages allow. None where they are not this pack's."""
    thinned = slice(None, None, len(pack_V) // 20_000 + 1)
    ratio = _typical(pack_V[thinned] / _mean_cell_V(each_V[thinned]))
    if not ratio > 0.9:
        return range(0)
    for count in (int(np.isfinite(each_V).any(axis=0).sum()), each_V.shape[1]):
        if abs(ratio - count) < max(0.5, 2 * _SENSOR_ERROR * count):
            return range(count, count + 1)
    return _between(ratio * 0.99, ratio * 1.01)


def _counts_by_extremes(pack_V: Array, ends_V: Array) -> range:
    """The mean cell lies between the lowest and the highest."""
    fewest, most = _typical(pack_V / ends_V[:, 1]), _typical(pack_V / ends_V[:, 0])
    if not 0.9 < fewest <= most < 1.3 * fewest:
        return range(0)
    return _between(fewest * (1 - _SENSOR_ERROR), most * (1 + _SENSOR_ERROR))


def _fitted_columns(each_V: Array, series: int) -> list[int]:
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
