"""A current for a log that has none: from its count of charge, or from its power."""

from dataclasses import replace

import numpy as np

from socft.logs import counter
from socft.logs.cleaning.signals import Signals
from socft.logs.formats.vocabulary import COUNTS, UNITS
from socft.logs.log import Choice
from socft.logs.run import GAP_S, Array

_LARGEST_USUAL_AH = 400.0
_SMOOTHED_ROWS = 5


def first_current(signals: Signals) -> None:
    """Good enough to settle the time by. `final_current` follows once the rows are in order."""
    sources = _sources(signals)
    if not sources:
        found = next(signals.found[signal] for signal in (*COUNTS, "power") if signals.found[signal])
        raise signals.unreadable("current", found[0])
    column = signals.columns[sources[0]]
    if sources != ["power"] and column.unit is None:
        _settle_unit(signals, sources)
    signals.columns["current"] = replace(column, unit=UNITS["current"][0], named_by_user=False)
    names = tuple(signals.columns[signal].name for signal in sources)
    signals.choices["current"] = Choice(f"from {' and '.join(names)}", "A", names)
    signals["current"] = _current_A(signals, np.inf)
    signals.notes.append(
        f"WARNING: no current column was found, so the current is worked out from '{names[0]}'. "
        "If there is one, name it with --column current=NAME."
    )


def final_current(signals: Signals) -> None:
    if not signals.choices["current"].parts:
        return
    signals["current"] = _current_A(signals, GAP_S)
    # The count cannot bear witness for a current that was made from it.
    for signal in COUNTS:
        signals.pop(signal, None)


def _sources(signals: Signals) -> list[str]:
    kinds = (["charged", "discharged"], ["counter"], ["power"], ["discharged"], ["charged"])
    return next((kind for kind in kinds if all(signal in signals for signal in kind)), [])


def _settle_unit(signals: Signals, sources: list[str]) -> None:
    most = max(float(np.nanmax(np.abs(signals[signal]))) for signal in sources)
    given_Ah = signals.options.capacity_Ah
    is_milli = most > (30 * given_Ah if given_Ah else _LARGEST_USUAL_AH)
    for signal in sources:
        if is_milli:
            signals.rescale(signal, UNITS[signal][1], "its size", sure=False)
        else:
            name = signals.columns[signal].name
            signals.notes.append(
                f"No unit is stated for '{name}': read as Ah, unless --column {signal}=:mAh."
            )


def _current_A(signals: Signals, longest_s: float) -> Array:
    sources, time_s = _sources(signals), signals["time"]
    if sources == ["power"]:
        pack_V = signals["voltage"] * signals.series
        return signals["power"] / np.where(pack_V > 0, pack_V, np.nan)
    step_s = np.diff(time_s, prepend=time_s[0])
    if sources == ["counter"]:
        steps_Ah = _net_steps(signals["counter"])
    else:
        ways = [
            counter.steps_of_one_way(signals[name]) * (1 if name == "charged" else -1) for name in sources
        ]
        steps_Ah = np.sum(ways, axis=0)
    timed = (step_s > 1e-3) & (step_s <= longest_s)
    if not signals.options.causal:
        steps_Ah = _evened(np.where(timed, steps_Ah, 0.0), np.where(timed, step_s, 0.0))
    current_A = 3600 * steps_Ah / np.where(timed, step_s, np.inf)
    if not signals.options.causal:
        current_A = _unrounded(current_A, steps_Ah, np.where(timed, step_s, 0.0))
    return np.where(np.isfinite(time_s), current_A, np.nan)


def _unrounded(current_A: Array, steps_Ah: Array, step_s: Array) -> Array:
    """The mean over a few rows, wherever the count's last digit can explain a row's difference from it."""
    spacings = np.diff(np.unique(np.round(np.abs(steps_Ah[:20_000]), 9)))
    if not len(spacings) or len(step_s) < _SMOOTHED_ROWS:
        return current_A
    moved_Ah, took_s = (
        np.convolve(values, np.ones(_SMOOTHED_ROWS), "same") for values in (steps_Ah * (step_s > 0), step_s)
    )
    mean_A = 3600 * moved_Ah / np.maximum(took_s, 1e-9)
    explained = np.abs(mean_A - current_A) * step_s <= 3600 * spacings.min()
    return np.where(explained & (current_A != 0), mean_A, current_A)


def _net_steps(count: Array) -> Array:
    """A count that drops to about nothing, far faster than it was moving, has been reset."""
    count = counter.filled(count)
    steps = np.diff(count, prepend=count[0])
    reset = (np.abs(count) < 0.2 * np.abs(count - steps)) & (np.abs(steps) > 3 * np.abs(np.roll(steps, 1)))
    return np.where(reset, count, steps)


def _evened(steps_Ah: Array, step_s: Array) -> Array:
    """A count that ticks only every few rows: each tick is spread over the rows since the last."""
    ticks = np.flatnonzero(steps_Ah)
    apart = np.diff(ticks, prepend=-1)
    if (
        len(ticks) < 3
        or np.median(apart) < 2
        or np.median(np.abs(steps_Ah[ticks])) > 1.5 * np.abs(steps_Ah[ticks]).min()
    ):
        return steps_Ah
    elapsed_s, total_Ah = np.cumsum(step_s), np.cumsum(steps_Ah)
    # A long wait is a rest, and the tick after it took no longer than those around it.
    usual = int(np.median(apart))
    knots = np.union1d(ticks, np.maximum(ticks[apart > 5 * usual] - usual, 0))
    return np.diff(np.interp(elapsed_s, elapsed_s[knots], total_Ah[knots]), prepend=0)
