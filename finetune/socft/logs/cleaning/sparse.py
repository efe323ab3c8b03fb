"""Signals that take turns in the rows, as on a CAN bus, or that are logged at different rates."""

import numpy as np

from socft.logs.run import Array

_STALE_INTERVALS = 3.0


def takes_turns(values: Array) -> bool:
    """Whether most readings are followed by a row without one. A lost stretch is another matter."""
    known = np.isfinite(values[:200_000])
    return bool(known.sum() > 2 and (known[:-1] & ~known[1:]).sum() > 0.4 * known.sum())


def filled(values: Array, time_s: Array, causal: bool) -> Array:
    """Each row's nearest reading, or for prediction its last, unless the signal had fallen silent by then."""
    rows = np.flatnonzero(np.isfinite(values) & np.isfinite(time_s))
    if not 2 <= len(rows) < len(values):
        return values
    place = np.searchsorted(rows, np.arange(len(values)), side="right") - 1
    source = rows[np.maximum(place, 0)]
    age_s = np.where(place < 0, np.inf, np.abs(time_s - time_s[source]))
    if not causal:
        following = rows[np.minimum(place + 1, len(rows) - 1)]
        ahead_s = np.abs(time_s[following] - time_s)
        source, age_s = np.where(ahead_s < age_s, following, source), np.minimum(age_s, ahead_s)
    intervals_s = np.abs(np.diff(time_s[rows]))
    usual_s = np.median(intervals_s[intervals_s > 0]) if intervals_s.any() else 0.0
    return np.where(age_s <= _STALE_INTERVALS * usual_s, values[source], values)
