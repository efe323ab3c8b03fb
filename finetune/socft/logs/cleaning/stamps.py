"""Reading a log's time and its wall clock from whichever columns hold them."""

from dataclasses import replace

import numpy as np

from socft.logs.cleaning import clock
from socft.logs.cleaning.signals import Signals, any_number, unit_with_scale
from socft.logs.formats import values as cells
from socft.logs.formats.columns import Column
from socft.logs.formats.vocabulary import PACKED
from socft.logs.log import Choice
from socft.logs.run import Array


def read_time(signals: Signals) -> None:
    _read_clock(signals)
    for signal in ("time", "step_time"):
        for column in signals.found[signal]:
            values, kind = signals.times(column)
            if any_number(values):
                _use_time(signals, signal, column, values, kind)
                return
    if "clock" in signals:
        signals["time"], signals.columns["time"] = _from_first(signals["clock"]), signals.columns["clock"]
        return
    column = next(iter(signals.found["clock"] or signals.found["time"] or signals.found["step_time"]))
    values, kind = signals.times(column)
    if not any_number(values):
        raise signals.unreadable("time", column)
    _use_time(signals, "time", column, values, kind)


def is_step_time(signals: Signals) -> bool:
    """Whether the time falls back because steps start, which a column called just Time may do."""
    if "step_time" in signals.choices:
        return True
    falls = np.flatnonzero(np.diff(signals["time"]) < 0)
    column = signals.columns["time"]
    if column.rank == 0 or column.plain or "time" not in signals.choices or len(falls) < 2:
        return False
    if "step" not in signals:
        return "clock" in signals
    # The time of a script starts again with its first step too, but runs on through the others.
    new_step = np.diff(signals["step"]) != 0
    return bool(new_step[falls].all() and len(falls) > 0.6 * new_step.sum())


def _read_clock(signals: Signals) -> None:
    """The finest of the clocks: a date may be cut to the minute beside a Unix time."""
    ticks = -1
    for column in signals.found["clock"]:
        dated = _dates(signals, column, *signals.times(column))
        if dated is None or not any_number(dated[0]):
            continue
        if (own := int(np.count_nonzero(np.nan_to_num(np.diff(dated[0][:5000]))))) > 1.5 * ticks:
            signals.choose("clock", column, dated[0], dated[1])
            ticks, signals.clock_is_utc = own, dated[2]


def _dates(
    signals: Signals, column: Column, values: Array, kind: cells.TimeKind
) -> tuple[Array, str, bool] | None:
    """Seconds from 1970, the unit to report, and whether they are UTC. None if the column holds no dates."""
    if kind != "number":
        return (values, "", cells.names_zone(signals.cells(column))) if kind == "date" else None
    if (
        column.unit in (None, PACKED)
        and (dates := cells.packed_dates(values, column.unit is PACKED)) is not None
    ):
        return dates, PACKED.symbol, False
    if (dates := cells.numbered_dates(values)) is None:
        return None
    return dates, "", bool(np.nanmax(values[:10_000]) > 1e6)  # a count of days is a local time


def _use_time(signals: Signals, signal: str, column: Column, values: Array, kind: cells.TimeKind) -> None:
    if "clock" in signals:
        column = replace(column, unknown_unit="")  # the clock will show it
    may_be_dates = kind == "date" or (column.unit in (None, PACKED) and not column.unknown_unit)
    dated = _dates(signals, column, values, kind) if may_be_dates else None
    symbol = ""
    if dated is not None:
        values, symbol, signals.clock_is_utc = dated
    elif kind == "number":
        unit = signals.unit("time", column)
        values, symbol = values if unit.scale == 1 else values * unit.scale, unit.symbol
    signals["time"], signals.columns["time"] = values, column
    signals.choices[signal] = Choice(column.name, symbol)
    if symbol == PACKED.symbol and not column.unit_by_user:
        signals.notes.append(f"'{column.name}' is a date and a time of day packed into one number.")
    is_date = dated is not None
    by_day = "clock" in signals and clock.resolution_s(signals["clock"]) == cells.DAY_S
    of_day = kind == "duration" or symbol == PACKED.symbol
    if of_day and by_day and np.nanmax(values) < cells.DAY_S and column.rank:
        values, is_date = signals["clock"] + values, True
    elif by_day:
        del signals["clock"], signals.choices["clock"]
    if of_day and signal == "time":
        values = signals["time"] = clock.past_midnight(values)
    if is_date:
        signals["clock"], signals["time"] = values, _from_first(values)
    elif "clock" in signals:
        _check_against_clock(signals, column)
    elif "time" in signals.unsettled:
        _check_against_other_times(signals, column)


def _check_against_clock(signals: Signals, column: Column) -> None:
    ratio = clock.clock_ratio(signals["time"], signals["clock"])
    if ratio is None or column.unit_by_user:
        return
    stated = column.unit.scale if column.unit and signals.choices[signals.time_choice].unit else 1
    unit = unit_with_scale("time", ratio * stated)
    if unit and ("time" in signals.unsettled or unit.scale != stated):
        signals["time"] = signals["time"] / stated
        signals.rescale("time", unit, "the wall clock")
    elif abs(ratio - 1) > 0.1:
        signals.notes.append(
            f"The wall clock runs {ratio:.2f} times as fast as '{column.name}', which was used."
        )


def _check_against_other_times(signals: Signals, column: Column) -> None:
    """A second time shows the unit if it states its own, or if it runs 60 or 3600 times as fast."""
    for other in (*signals.found["time"], *signals.found["step_time"]):
        values, kind = signals.times(other)
        if other.index == column.index or (ratio := clock.clock_ratio(signals["time"], values)) is None:
            continue
        unit = unit_with_scale("time", ratio * (other.unit.scale if other.unit and kind == "number" else 1))
        if unit and (other.unit or kind != "number" or unit.symbol in ("min", "h")):
            signals.rescale("time", unit, f"'{other.name}'")
            return


def _from_first(clock_s: Array) -> Array:
    # Seconds from 1970 carry rounding errors of a fraction of a microsecond.
    return np.round(clock_s - clock_s[np.isfinite(clock_s)][0], 6)
