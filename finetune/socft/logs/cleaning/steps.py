"""From a table's cells to a checked log: units, time, faulty rows, sign, counter and temperature."""

from pathlib import Path

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs import counter
from socft.logs.cleaning import clock, derived, overlaps, pack, stamps, temperature
from socft.logs.cleaning.clock import counted
from socft.logs.cleaning.counting import checked_counter
from socft.logs.cleaning.faults import current_faults
from socft.logs.cleaning.loading import load
from socft.logs.cleaning.orienting import orient_current
from socft.logs.cleaning.signals import Signals
from socft.logs.cleaning.time_unit import settle_time_unit
from socft.logs.formats.columns import Candidates
from socft.logs.formats.table import Table
from socft.logs.log import Log, ReadOptions
from socft.logs.run import GAP_S, Array

_SPIKE_V = 0.5
_IMPOSSIBLE_A = 5000.0


def clean(
    table: Table, frame: pl.DataFrame, found: Candidates, options: ReadOptions, later: bool = False
) -> Log:
    """`later` is for the pieces of a log after its first. It raises `Overlap` for several logs in one."""
    signals = load(table, frame, found, options, later)
    if options.keep_missing_voltage:
        _mark_missing_voltage(signals)
    _drop_incomplete(signals)
    _drop_outliers(signals)
    if not later:
        overlaps.check_interleaved(signals)
    settle_time_unit(signals)
    _order_time(signals)
    derived.final_current(signals)
    orient_current(signals)
    signals.notes += current_faults(signals)
    return _log(table, signals)


def _log(table: Table, signals: Signals) -> Log:
    counter_Ah = checked_counter(signals)
    temperature_C = _temperature(signals, table.path)
    from_cycler = counter_Ah is not None or "step" in signals
    if temperature_C is None and from_cycler:
        signals.notes.append(
            f"WARNING: the cycler logged no temperature, so {temperature.ROOM_C:g} °C is assumed wherever "
            "one is needed. If the test was not at room temperature, pass --temperature."
        )
    _note_units_and_gaps(signals)
    voltage_V = signals["voltage"]
    return Log(
        name=table.name,
        sha256="",
        time_s=signals["time"],
        voltage_V=np.where(signals["unread"], np.nan, voltage_V) if "unread" in signals else voltage_V,
        current_A=signals["current"],
        temperature_C=temperature_C,
        row_map=signals.row_map(),
        soc=signals.get("true_soc", signals.get("soc")),
        soh=signals.get("soh"),
        cycle=counter.held(signals["cycle"], np.nanmin(signals["cycle"])) if "cycle" in signals else None,
        counter_Ah=counter_Ah,
        clock_s=_clock_span(signals),
        assumed_C=temperature.ROOM_C if temperature_C is None and from_cycler else None,
        columns=signals.choices,
        unstated=frozenset(signals.unsettled),
        notes=[*table.notes, *signals.notes],
        clock_is_utc=signals.clock_is_utc,
        series=signals.series,
        cell_voltages_V=signals.get("cell_voltages"),
        voltage_extremes_V=signals.get("extremes"),
    )


def _note_units_and_gaps(signals: Signals) -> None:
    units = {
        signal: unit for signal, unit in (("time", "s"), ("current", "A")) if signal in signals.unsettled
    }
    if units:
        names = " and ".join(repr(signals.columns[signal].name) for signal in units)
        signals.notes.append(
            f"No unit is stated for {names}: read as {' and '.join(units.values())}. --column can give "
            "another."
        )
    step_s = np.diff(signals["time"])
    if gaps := int(np.count_nonzero(step_s > GAP_S)):
        signals.notes.append(
            f"{'WARNING: i' if gaps > max(len(step_s) / 2, 5) else 'I'}t has {counted(gaps, 'gap')} of over "
            f"{GAP_S / 60:g} minutes, across which no current is integrated."
        )


def _mark_missing_voltage(signals: Signals) -> None:
    """The other repairs see the last good voltage in its place."""
    unread = ~np.isfinite(signals["voltage"]) | _impossible_voltage(signals)
    if not unread.any() or (unread.all() and not signals.later):
        return
    first_V = signals["voltage"][np.argmin(unread)] if not unread.all() else pack.CELL_V[1] / 2
    signals["voltage"] = counter.held(np.where(unread, np.nan, signals["voltage"]), first_V)
    signals["unread"] = unread
    if kept := int((unread & np.isfinite(signals["time"]) & np.isfinite(signals["current"])).sum()):
        signals.notes.append(f"Kept {counted(kept, 'row')} with a current but no usable voltage.")


def _impossible_voltage(signals: Signals) -> Array:
    """Loggers write 0, or the top of their range, when a reading fails."""
    voltage_V = signals["voltage"]
    sample = voltage_V[:: len(voltage_V) // 10_000 + 1]
    sample = sample[np.isfinite(sample) & (sample != 0)]
    typical_V = float(np.median(sample)) if len(sample) else 0.0
    if 1.5 < typical_V <= pack.CELL_V[1] or (signals.later and not 0.5 < typical_V <= 1.5):
        return (voltage_V <= 0) | (voltage_V > pack.CELL_V[1] + 0.5)
    return (np.abs(voltage_V) > 2 * abs(typical_V) + 5) | ((voltage_V <= 0) & (typical_V > 1.5))


def _drop_incomplete(signals: Signals) -> None:
    complete = (
        np.isfinite(signals["time"]) & np.isfinite(signals["voltage"]) & np.isfinite(signals["current"])
    )
    if not complete.any():
        raise LogError(
            f"{signals.file} has no row with a time, a voltage and a current. Export the log again."
        )
    if missing := len(complete) - int(np.count_nonzero(complete)):
        signals.keep(complete)
        if not signals.interleaved:
            signals.notes.append(f"Dropped {counted(missing, 'row')} without a time, a voltage or a current.")


def _drop_outliers(signals: Signals) -> None:
    voltage_V, current_A = signals["voltage"], signals["current"]
    bad = _impossible_voltage(signals)
    peak_A = max(current_A.max(), -current_A.min())
    if peak_A > _IMPOSSIBLE_A and (huge := np.abs(current_A) > _IMPOSSIBLE_A).mean() < 0.01:
        bad |= huge
    if not signals.options.causal and len(voltage_V) > 2:
        bad[_unanswered_spikes(voltage_V, current_A, peak_A)] = True
    if outliers := int(np.count_nonzero(bad)):
        signals.keep(~bad)
        signals.notes.append(f"Dropped {counted(outliers, 'row')} with an impossible voltage or current.")


def _unanswered_spikes(voltage_V: Array, current_A: Array, peak_A: float) -> Array:
    """A real pulse moves both signals. A lone leap in one of them is a fault of the logger."""
    rows = temperature.spikes(voltage_V, _SPIKE_V * pack.cells_left(voltage_V))
    usual_A = float(np.quantile(np.abs(current_A[:: len(current_A) // 10_000 + 1]), 0.99))
    step_A = np.abs(current_A[rows] - current_A[rows - 1])
    rows = rows[
        (step_A <= 0.25 * usual_A) & (np.abs(current_A[rows + 1] - current_A[rows]) <= 0.25 * usual_A)
    ]
    if not 0 < 10 * usual_A < peak_A:
        return rows
    surges = temperature.spikes(current_A, 10 * usual_A)
    answer_V = np.maximum(*(np.abs(voltage_V[surges + k] - voltage_V[surges - 1]) for k in (0, 1)))
    usual_answer_V = np.quantile(np.abs(np.diff(voltage_V[:100_000])), 0.99)
    return np.concatenate([rows, surges[(answer_V <= usual_answer_V) & (usual_answer_V > 0)]])


def _order_time(signals: Signals) -> None:
    time_s = signals["time"]
    backward = int(np.count_nonzero(time_s[1:] < time_s[:-1]))
    if backward > 1 and (time_s[1:] > time_s[:-1]).sum() <= backward // 100:
        signals.reverse()
        signals.notes.append("The newest row came first, so the rows were reversed.")
    elif backward and stamps.is_step_time(signals):
        overlaps.check_overlaps(signals)
        signals["time"] = clock.from_step_time(time_s, signals.get("step"), signals.get("clock"))
        signals.notes.append(f"'{signals.time_name}' starts again at each step, so the steps were added up.")
    elif backward > max(10, len(time_s) / 4):
        raise LogError(
            f"{signals.file}: '{signals.time_name}' runs backwards in {backward:,} of {len(time_s):,} rows. "
            "Sort the rows, or name a column of cells with --column cell=NAME, or the test time with "
            "--column time=NAME."
        )
    elif backward:
        overlaps.check_overlaps(signals)
    if len(time_s) > 2 and time_s[0] == time_s[-1] and time_s.min() == time_s.max():
        raise LogError(f"{signals.file}: '{signals.time_name}' never changes. Pass --column time=NAME.")
    timeline = clock.rising(signals["time"], signals["voltage"], signals.get("clock"), signals.options.causal)
    if timeline.keep is not None:
        signals.keep(timeline.keep)
    signals["time"] = timeline.time_s
    signals.notes += timeline.notes


def _temperature(signals: Signals, path: Path | None) -> Array | None:
    options = signals.options
    if (measured := signals.get("temperature")) is not None:
        bad = temperature.faulty(measured, options.causal)
        if not bad.any():
            return measured
        if not bad.all():
            given = temperature.ROOM_C if options.temperature_C is None else options.temperature_C
            signals.notes.append(
                f"Held the last temperature over {counted(int(bad.sum()), 'row')} without a good one."
            )
            return counter.held(
                np.where(bad, np.nan, measured), given if options.causal else measured[~bad][0]
            )
    if options.temperature_C is not None:
        signals.notes.append(f"It has no temperature, so {options.temperature_C:g} °C is used, as given.")
        return np.full(len(signals["time"]), float(options.temperature_C))
    if path is not None and (stated := temperature.stated_in_name(path)):
        signals.notes.append(
            f"It has no temperature, so {stated[0]:g} °C is taken from '{stated[1]}' in its name. "
            "If that is wrong, pass --temperature."
        )
        return np.full(len(signals["time"]), stated[0])
    return None


def _clock_span(signals: Signals) -> tuple[float, float] | None:
    clock_s = signals.get("clock")
    if clock_s is None or not np.isfinite(clock_s[[0, -1]]).all():
        return None
    unlogged_s = clock_s[-1] - clock_s[0] - (signals["time"][-1] - signals["time"][0])
    if unlogged_s > GAP_S:
        signals.notes.append(
            f"The wall clock ran {unlogged_s / 3600:.1f} h longer than the test time: it was paused."
        )
    return float(clock_s[0]), float(clock_s[-1])
