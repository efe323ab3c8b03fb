"""The unit of a time that no clock settles: by the cycler's counter, or else by what a cell can do."""

from dataclasses import dataclass

import numpy as np

from socft.errors import LogError
from socft.logs.cleaning.pack import cells_left
from socft.logs.cleaning.signals import Signals, unit_with_scale
from socft.logs.formats.vocabulary import COUNTS, PACKED, UNITS, Unit
from socft.logs.run import Array

_SAMPLE_ROWS = 20_000
_HOUR_S = 3600.0
_SECONDS, _MINUTES = (unit for unit in UNITS["time"] if unit.symbol in ("s", "min"))


@dataclass(frozen=True)
class _Bounds:
    """How long a whole discharge may take, and what resistance times capacity may be, in V at 1C."""

    least_s: float
    most_s: float
    least_V: float
    most_V: float


_USUAL = _Bounds(15 * 60, 40 * _HOUR_S, 0.012, 1.0)
_POSSIBLE = _Bounds(3 * 60, 400 * _HOUR_S, 0.006, 10.0)
_IF_STATED = _Bounds(100, 2000 * _HOUR_S, 0.0, 30.0)


@dataclass(frozen=True)
class _Swing:
    """The passage between a log's highest and lowest voltage, with times as they are written."""

    elapsed: float
    loaded: float  # without rests
    ohmic_V: float | None  # the drop that its usual current causes at once
    share: float  # roughly, of a whole discharge; zero where the voltage does not tell
    step: float
    range_V: float

    def fits(self, scale: float, bounds: _Bounds) -> bool:
        at_1C_V = None if self.ohmic_V is None else self.ohmic_V * self.loaded * scale / _HOUR_S
        too_slow = (at_1C_V or 0) > bounds.most_V or (self.share == 1 and self.loaded * scale > bounds.most_s)
        too_fast = self.elapsed * scale < self.share * bounds.least_s
        return not (too_slow or too_fast or (at_1C_V is not None and at_1C_V < self.share * bounds.least_V))


def settle_time_unit(signals: Signals) -> None:
    column, choice = signals.columns["time"], signals.choices.get(signals.time_choice)
    if column.unit_by_user or signals.later or choice is None or choice.unit in ("", PACKED.symbol):
        return
    is_stated = "time" not in signals.unsettled
    if (is_stated and "clock" in signals) or len(signals["time"]) < 20:
        return
    swing = _swing_of(signals)
    if not is_stated and (shown := _unit_by_counter(signals, swing)):
        if shown[0] is not _SECONDS:
            signals.rescale("time", *shown)
        return
    if swing is None:
        return
    if is_stated:
        _check_stated(signals, swing, next(unit for unit in UNITS["time"] if unit.symbol == choice.unit))
    else:
        _settle_by_physics(signals, swing)


def _check_stated(signals: Signals, swing: _Swing, stated: Unit) -> None:
    promised = signals.columns["time"].plain and swing.elapsed < _IF_STATED.least_s
    # Short of a whole discharge, only rows that are far apart too can overrule what the file says.
    if not swing.fits(1, _IF_STATED) and not promised and (swing.share == 1 or swing.step >= 100):
        raise _refusal(signals, swing, stated, _narrowed(signals, swing, _possible(swing, stated), stated))


def _settle_by_physics(signals: Signals, swing: _Swing) -> None:
    possible = _possible(swing, _SECONDS)
    likely = _narrowed(signals, swing, possible, _SECONDS)
    # Loggers sample at round intervals: a step of 0.01667 is a second, written in minutes.
    rounded = [unit for unit in possible if unit.scale > 1 and _is_round(swing.step * unit.scale)]
    if swing.step < 0.4 and not _is_round(swing.step) and rounded:
        likely = [unit for unit in likely if unit in rounded] or rounded
    elif _seconds_will_do(swing, possible, likely):
        _warn_if_minutes_fit(signals, swing, possible)
        return
    if len(likely) != 1 or not _is_shown(signals, swing, possible):
        raise _refusal(signals, swing, _SECONDS, likely)
    signals.rescale("time", likely[0], "the pace of its voltage", sure=len(possible) == 1)


def _seconds_will_do(swing: _Swing, possible: list[Unit], likely: list[Unit]) -> bool:
    if swing.share == 1:
        return _SECONDS in possible and (_SECONDS in likely or swing.ohmic_V is not None)
    return swing.fits(1, _POSSIBLE) and swing.step < 500 and (swing.elapsed > 10 or swing.range_V < 0.3)


def _warn_if_minutes_fit(signals: Signals, swing: _Swing, possible: list[Unit]) -> None:
    """A fast test in seconds and a slow one in minutes differ only in how far the load pulls the voltage."""
    weakly_pulled = swing.ohmic_V is None or swing.ohmic_V < 0.05 or swing.share == 1
    if _MINUTES in possible and swing.range_V > 0.15 and weakly_pulled and swing.loaded * 60 < _USUAL.most_s:
        signals.notes.append(
            f"WARNING: in seconds, '{signals.time_name}' makes the voltage swing {swing.range_V:.2f} V in "
            f"{_spoken(swing.elapsed)}. If that took {_spoken(60 * swing.elapsed)}, pass --column time=:min."
        )


def _is_shown(signals: Signals, swing: _Swing, possible: list[Unit]) -> bool:
    """Without a step in the current or a capacity, ten minutes at 6C look just like ten hours at C/10."""
    if swing.share == 1:
        return _SECONDS not in possible or signals.options.capacity_Ah is not None
    return len(possible) == 1 and possible[0].scale < 1 and not swing.fits(1, _POSSIBLE)


def _is_round(step_s: float) -> bool:
    steps_s = np.array(
        [0.001, 0.002, 0.005, 0.01, 0.02, 0.025, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 3, 4, 5, 10, 15, 20, 30, 60]
    )
    return bool(np.abs(step_s / steps_s - 1).min() < 0.02)


def _possible(swing: _Swing, read_as: Unit) -> list[Unit]:
    return [
        unit
        for unit in UNITS["time"]
        if unit is not PACKED
        and swing.fits(scale := unit.scale / read_as.scale, _POSSIBLE)
        and 5e-4 <= swing.step * scale <= _HOUR_S
        and swing.elapsed * scale > 10
    ]


def _narrowed(signals: Signals, swing: _Swing, units: list[Unit], read_as: Unit) -> list[Unit]:
    """Of the possible units, the one that gives the stated capacity, or those that give a usual test."""
    capacity_Ah = signals.options.capacity_Ah
    if capacity_Ah and swing.share == 1 and "current" not in signals.unsettled:
        share = _usual_A(signals["current"]) * swing.loaded / read_as.scale / _HOUR_S / capacity_Ah
        if held := [unit for unit in units if 0.2 < share * unit.scale < 5]:
            return held
    usual = [unit for unit in units if swing.fits(unit.scale / read_as.scale, _USUAL)]
    return usual if usual and swing.share == 1 else units


def _refusal(signals: Signals, swing: _Swing, read_as: Unit, likely: list[Unit]) -> LogError:
    claim = "states no unit" if "time" in signals.unsettled else f"is headed {read_as.symbol}"
    what = "a whole charge or discharge" if swing.share == 1 else "its widest swing of voltage"
    flags = [
        f"--column time=:{unit.symbol} if that took {_spoken(swing.elapsed * unit.scale / read_as.scale)}"
        for unit in likely
        if unit is not read_as
    ]
    return LogError(
        f"{signals.file}: '{signals.time_name}' {claim}, and in {read_as.symbol} {what} would take "
        f"{_spoken(swing.elapsed)}, with a row every {_spoken(swing.step)}. Pass "
        f"{', or '.join([*flags, f'--column time=:{read_as.symbol} if that is right'])}."
    )


def _spoken(seconds: float) -> str:
    units = (("years", 365 * 24 * _HOUR_S), ("days", 24 * _HOUR_S), ("h", _HOUR_S), ("min", 60))
    name, size = next(((name, size) for name, size in units if seconds >= 2 * size), ("s", 1))
    return f"{seconds / size:.3g} {name}"


def _unit_by_counter(signals: Signals, swing: _Swing | None) -> tuple[Unit, str] | None:
    names = [name for name in COUNTS[:2] if name in signals] or [
        name for name in COUNTS[2:] if name in signals
    ]
    if not names or signals.choices["current"].parts:
        return None
    head = slice(0, 10 * _SAMPLE_ROWS)
    step, current_A = _steps(signals["time"][head]), signals["current"][head]
    counts = np.nan_to_num([signals[name][head] for name in names])
    # Where a count was reset, its new value is all that flowed.
    moved_Ah = np.minimum(np.abs(np.diff(counts, prepend=counts[:, :1])), np.abs(counts)).sum(axis=0)
    steady = (step > 0) & (current_A != 0) & (np.abs(np.diff(current_A, prepend=0)) < 0.2 * np.abs(current_A))
    if np.count_nonzero(moved_Ah[steady]) < 5:
        return None
    unit = unit_with_scale(
        "time", moved_Ah[steady].sum() * _HOUR_S / (np.abs(current_A) * step)[steady].sum()
    )
    count = signals.columns[names[0]]
    # A factor of 1000 may be that of mA. A count with no unit may be in As or in percent.
    both_stated = count.unit is not None and "current" not in signals.unsettled
    is_usual = unit and swing and swing.share and swing.fits(unit.scale, _USUAL) and not swing.fits(1, _USUAL)
    if unit and (both_stated or (unit.scale > 1 and (count.unit or is_usual))):
        return unit, f"the counter '{count.name}'"
    return None


def _swing_of(signals: Signals) -> _Swing | None:
    """From the start of a long log if that holds a whole discharge, or else from all through it."""
    time, voltage_V, current_A = (signals[name] for name in ("time", "voltage", "current"))
    if time[-1] < time[0] and time[1] < time[0]:
        time, voltage_V, current_A = time[::-1], voltage_V[::-1], current_A[::-1]
    cells = cells_left(voltage_V)
    head = slice(0, _SAMPLE_ROWS)
    ohms = _resistance(_steps(time[head]), voltage_V[head] / cells, current_A[head])
    swing = None
    for length in sorted({min(len(time), 10 * _SAMPLE_ROWS), len(time)}):
        stride = length // _SAMPLE_ROWS + 1
        rows = slice(0, length, stride)
        sample = _steps(time[rows]), voltage_V[rows] / cells, current_A[rows]
        part = _widest_part(time[rows], *sample[1:])
        swing = _swing(sample[0][part], sample[1][part], sample[2][part], ohms, stride)
        if swing and swing.share == 1:
            break
    return swing


def _widest_part(time: Array, voltage_V: Array, current_A: Array) -> slice:
    """Charges or discharges may be pasted together: the time starts again, or the voltage leaps back."""
    step_V = np.diff(voltage_V)
    steady = np.abs(np.diff(current_A)) <= 0.5 * np.abs(current_A[1:])
    back = (np.abs(step_V) > 0.1) & (step_V * np.roll(step_V, 1) <= 0) & (step_V * np.roll(step_V, -1) <= 0)
    calm = np.abs(step_V) > 10 * np.quantile(np.abs(step_V), 0.75)
    starts = np.append(0, np.flatnonzero((np.diff(time) < 0) | (steady & back & calm)) + 1)
    ends = np.append(starts[1:], len(time))
    swings_V = np.maximum.reduceat(voltage_V, starts) - np.minimum.reduceat(voltage_V, starts)
    widest = np.argmax(swings_V * (ends - starts > 10))
    return slice(starts[widest], ends[widest])


def _swing(step: Array, voltage_V: Array, current_A: Array, ohms: float | None, stride: int) -> _Swing | None:
    lowest, swing_V = int(voltage_V.argmin()), float(np.ptp(voltage_V))
    highs = np.flatnonzero(voltage_V >= voltage_V.max() - 0.15 * swing_V)
    # LFP leaves its top at once, and the rest before that is no part of the discharge.
    start, end = (highs[highs <= lowest][-1], lowest) if highs[0] <= lowest else (lowest, highs[0])
    is_passage = end - start >= 10
    start, end = (start, end) if is_passage else (0, len(step) - 1)
    step, voltage_V, current_A = (values[start + 1 : end + 1] for values in (step, voltage_V, current_A))
    if not step.any() or not current_A.any():
        return None
    usual_A = _usual_A(current_A)
    ohmic_V = ohms * usual_A if ohms and ohms * usual_A > 0.002 else None
    moved = np.cumsum(np.abs(current_A) * step)
    # Cyclers log more often where the voltage is steep, so look at it evenly over the charge.
    evenly_V = voltage_V[np.searchsorted(moved, np.linspace(0.005, 0.995, 100) * moved[-1])]
    share = _share(evenly_V, swing_V) if is_passage and np.count_nonzero(current_A) >= 10 else 0.0
    loaded = abs(float(current_A @ step)) / usual_A
    return _Swing(
        float(step.sum()), loaded, ohmic_V, share, float(np.median(step[step > 0])) / stride, swing_V
    )


def _share(loaded_V: Array, swing_V: float) -> float:
    """Near empty, or under a pulse, the voltage swings with hardly any charge, so only its middle counts."""
    low_V, middle_V, high_V = np.quantile(loaded_V, [0.25, 0.5, 0.75])
    early_V, late_V = (float(np.median(part)) for part in np.array_split(loaded_V, 4)[::3])
    drift_V = abs(late_V - early_V)
    if middle_V > 3.4 and swing_V > 0.7 and drift_V > 0.25:
        return 1.0
    if 3.1 < middle_V < 3.45 and high_V - low_V < 0.15 and swing_V > 0.5 and drift_V > 0.04:
        return 1.0
    return min(drift_V / 2, 0.5) if middle_V > 3.5 and drift_V > 0.08 else 0.0


def _resistance(step: Array, voltage_V: Array, current_A: Array) -> float | None:
    step_A = np.abs(np.diff(current_A))[:-1]
    rows = np.flatnonzero((step_A > 0.2 * np.abs(current_A).max()) & (step[1:-1] > 0))
    # Near empty the voltage answers any step many times as far.
    above = np.minimum(voltage_V[rows], voltage_V[rows + 1]) > voltage_V.min() + 0.35 * np.ptp(voltage_V)
    rows = rows[above] if above.any() else rows
    # Some loggers sample the voltage a row after the current.
    first_V, second_V = (np.abs(voltage_V[rows + lag] - voltage_V[rows]) for lag in (1, 2))
    step_V = np.where(first_V < 0.4 * second_V, second_V, first_V)
    return float(np.quantile(step_V / step_A[rows], 0.4)) if len(rows) else None


def _usual_A(current_A: Array) -> float:
    """The current at which most of the charge moves."""
    return float(current_A @ current_A / np.abs(current_A).sum())


def _steps(time: Array) -> Array:
    """Without restarts, and without gaps, which are known here only by their size beside the others."""
    step = np.maximum(np.diff(time, prepend=time[0]), 0)
    return np.where(step > 50 * np.quantile(step, 0.95), 0.0, step)
