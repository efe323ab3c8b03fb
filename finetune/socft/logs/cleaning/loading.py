"""Choosing each signal's column, and reading its cells."""

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs.cleaning import derived, pack, sparse, stamps, temperature
from socft.logs.cleaning.signals import Signals, any_number
from socft.logs.formats import values as cells
from socft.logs.formats.columns import Candidates
from socft.logs.formats.table import Table
from socft.logs.formats.vocabulary import CHAMBER_RANK, COUNTS, REQUIRED, UNITS, meanings
from socft.logs.log import ReadOptions
from socft.logs.run import Array

_SHARED_IN_PARALLEL = ("current", "power", *COUNTS)
_SHARES = ("soc", "true_soc", "soh")
# What a BMS sends for a share that it does not know, at the usual scales.
_INVALID_SHARES = (102.3, 127, 127.5, 254, 255, 655.35, 1023, 6553.5, 65534, 65535)


def load(table: Table, frame: pl.DataFrame, found: Candidates, options: ReadOptions, later: bool) -> Signals:
    signals = Signals(table, frame, found, options, later)
    stamps.read_time(signals)
    _find_interleaving(signals)
    for signal in ("voltage", "current", *COUNTS, "power", *_SHARES, "cycle", "step"):
        _read_number(signals, signal)
    pack.read_cells(signals)
    _read_temperature(signals)
    _read_state(signals)
    if "current" not in signals:
        derived.first_current(signals)
    _check_legible(signals)
    if not table.only_records:
        _drop_titles(signals)
    return signals


def _find_interleaving(signals: Signals) -> None:
    columns = [
        *(signals.found["voltage"] or signals.found["cell_voltages"])[:1],
        *signals.found["current"][:1],
    ]
    for column in columns:
        written = signals.cells(column)
        if written.null_count() or not written.dtype.is_numeric() or written.head(1000).is_nan().any():
            signals.interleaved |= sparse.takes_turns(signals.numbers(column, filled=False))
    if signals.interleaved:
        signals.notes.append(
            "Its signals have rows of their own, so each current was paired with the others."
        )


def _read_number(signals: Signals, signal: str) -> None:
    found = signals.found[signal]
    for column in found:
        # A current that was carried into other rows would be counted over the wrong intervals.
        values = signals.numbers(column, filled=signal != "current")
        if any_number(values) or (signals.later and signal == "voltage"):
            break
    else:
        if signal in REQUIRED and found:
            raise signals.unreadable(signal, found[0])
        return
    if signal not in UNITS:
        signals.choose(signal, column, values)
        return
    unit = signals.unit(signal, column)
    scale: float | Array = unit.scale
    if (written := cells.unit_scales(signals.cells(column), signal)) is not None:
        scale = (
            sparse.filled(written, signals["time"], signals.options.causal)
            if signals.interleaved
            else written
        )
        signals.unsettled.discard(signal)
    if signal in _SHARED_IN_PARALLEL:
        scale = scale / signals.options.parallel
    signals.choose(signal, column, values if np.all(scale == 1) else values * scale, unit.symbol)
    if signal in _SHARES:
        _infer_share(signals, signal, values)
    elif signal == "voltage" and signal in signals.unsettled:
        _infer_millivolts(signals)
    elif signal == "voltage" and not column.unit_by_user and pack.grouped_millivolts(values, unit):
        signals.choose(signal, column, values, "V")
        signals.notes.append(
            f"'{column.name}' is headed mV but holds values such as 3.700, which are read as V."
        )
    rivals = [other.name for other in found[1:] if other.rank == column.rank]
    if signal in REQUIRED and rivals and not column.plain and column is found[0]:
        signals.notes.append(f"Took the {signal} from '{column.name}', not '{rivals[0]}'; --column chooses.")


def _infer_millivolts(signals: Signals) -> None:
    """A pack may reach 1000 V, and one of grid storage 1500 V, but then its cells are counted."""
    known = signals["voltage"][np.isfinite(signals["voltage"])]
    if len(known) and np.median(known) > max(1000, 100 * signals.series):
        signals.rescale("voltage", UNITS["voltage"][1], "its size")


def _infer_share(signals: Signals, signal: str, written: Array) -> None:
    """The first unit in which most readings are a share of one."""
    sample = written[np.isfinite(written)]
    sample = sample[:: len(sample) // 10_000 + 1]
    sample = sample[~np.isin(sample, _INVALID_SHARES)]
    column = signals.columns[signal]
    if not len(sample) or column.unit_by_user:
        return
    top = float(np.quantile(sample, 0.9))
    unit = next((unit for unit in UNITS[signal] if top * unit.scale <= 2), UNITS[signal][0])
    headed_wrongly = column.unit == UNITS[signal][1] and sample.max() <= 1.05 and len(np.unique(sample)) > 12
    if column.unit is None or headed_wrongly:
        signals.choose(signal, column, written)
        signals.rescale(signal, unit, "its size")
        signals.choose(signal, column, signals[signal], unit.symbol)


def _read_temperature(signals: Signals) -> None:
    sensors = signals.free("temperature")
    for column in sensors:
        values = signals.numbers(column)
        if unit := temperature.sensor_unit(column, values):
            celsius = values if unit.symbol == "C" else values * unit.scale + unit.offset
            signals.choose("temperature", column, celsius, unit.symbol)
            if column.unit is None and unit.symbol == "C":
                signals.unsettled.add("temperature")
            if column.rank == CHAMBER_RANK and column is not sensors[0]:
                signals.notes.append(
                    f"'{sensors[0].name}' holds no usable temperature, so '{column.name}' is used."
                )
            return
    if sensors:
        others = f" (and {len(sensors) - 1} more)" if len(sensors) > 1 else ""
        signals.notes.append(f"'{sensors[0].name}'{others} holds no usable temperature.")


def _read_state(signals: Signals) -> None:
    for column in signals.found["state"]:
        written = signals.cells(column)
        directions = cells.directions(written.forward_fill() if signals.interleaved else written)
        if column.named_by_user and not directions.any() and not signals.later:
            example = ", ".join(map(repr, written.drop_nulls().unique(maintain_order=True).head(4)))
            raise LogError(
                f"{signals.file}: '{column.name}' holds {example}, which name neither charge nor discharge. "
                "Name a column with words such as CHG and DCH, or with 1 and -1."
            )
        if column.named_by_user or (directions.any() and not written.dtype.is_numeric()):
            signals.choose("state", column, directions)
            return


def _check_legible(signals: Signals) -> None:
    """Dropping many rows for the way that they are written would leave a biased log."""
    known = {signal: np.isfinite(signals[signal]) for signal in REQUIRED}
    for signal in (signal for signal in REQUIRED if not known[signal].all()):
        if signal in signals.choices and signals.choices[signal].parts:
            continue
        others = np.logical_and(*(known[other] for other in REQUIRED if other != signal))
        failed = signals.cells(signals.columns[signal]).filter(others & ~known[signal]).cast(pl.String)
        failed = failed.filter(failed.str.contains(r"\d"))
        if len(failed) > max(3, 0.02 * len(others)):
            raise LogError(
                f"{signals.file}: {len(failed):,} cells of '{signals.columns[signal].name}' cannot be read, "
                f"such as {failed[0][:40]!r}. Export the column in one plain format."
            )


def _drop_titles(signals: Signals) -> None:
    """Blank lines, titles and repeated headers are not rows of the log."""
    blank = np.isnan(signals["time"]) & np.isnan(signals["voltage"]) & np.isnan(signals["current"])
    if not blank.any():
        return
    for signal in ("voltage", "current"):
        column = signals.columns[signal]
        _check_same_columns(signals.file, column.name, signals.cells(column).filter(blank))
    signals.drop_titles(blank)


def _check_same_columns(file: str, name: str, titles: pl.Series) -> None:
    for title in titles.cast(pl.String).drop_nulls().unique().head(1000):
        later = [(meaning.signal, meaning.unit) for meaning in meanings(title.strip())]
        first = [(meaning.signal, meaning.unit) for meaning in meanings(name)]
        if later != first and any(kind in REQUIRED and unit for kind, unit in later):
            raise LogError(
                f"{file}: part-way down, a second header puts '{title.strip()}' where '{name}' was. "
                "Split the file there."
            )
