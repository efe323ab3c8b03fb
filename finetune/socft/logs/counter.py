"""The cycler's charge counter, whatever its habits: signed or not, one column or two, reset or running."""

import numpy as np

from socft.logs.run import GAP_S, Array


def held(values: Array, first: float) -> Array:
    """Each missing value replaced by the last one before it."""
    known = np.isfinite(values)
    if known.all():
        return values
    source = np.maximum.accumulate(np.where(known, np.arange(len(values)), -1))
    return np.where(source < 0, first, values[source])


def steps_of_one_way(count: Array) -> Array:
    """The growth in each row of a count that only rises, until it is reset."""
    count = np.abs(filled(count))
    steps = np.diff(count, prepend=count[0])
    # A count that slips back a digit has not been reset.
    return np.where(steps >= 0, steps, np.where(count < 0.9 * (count - steps), count, 0.0))


def steps_of_single(count: Array, time_s: Array, current_A: Array) -> Array:
    """The net charge in each row, by whichever reading of a single column best follows the current."""
    count = filled(count)
    steps = np.diff(count, prepend=count[0])
    expected = integral_steps_Ah(time_s, current_A)
    moving = (steps != 0) & (expected != 0)
    # The column's unit is not known yet, so take its scale from the rows themselves.
    scale = np.median(np.abs(steps[moving] / expected[moving])) if moving.any() else 1.0
    size_A = np.abs(current_A)
    reach = 2 * scale * np.maximum(size_A, np.roll(size_A, 1)) * np.diff(time_s, prepend=time_s[0]) / 3600
    before = np.abs(count - steps)
    signed = np.where((np.abs(count) < 0.5 * before) & (np.abs(steps) > reach), count, steps)
    direction = np.sign(np.where(size_A > 0.02 * np.roll(size_A, 1), current_A, np.roll(current_A, 1)))
    # After a very short step, a count that was reset may already be higher than it was.
    one_way, size = steps_of_one_way(count), scale * np.abs(expected)
    reset = (direction == -np.roll(direction, 1)) & (np.abs(np.abs(count) - size) < np.abs(one_way - size))
    readings = [signed, -signed, np.where(reset, np.abs(count), one_way) * direction]
    return min(readings, key=lambda reading: np.abs(reading - scale * expected).sum())


def integral_steps_Ah(time_s: Array, current_A: Array) -> Array:
    """The charge in each row from the current, with none across a gap."""
    step_s = np.diff(time_s, prepend=time_s[0])
    return np.where(step_s <= GAP_S, current_A * step_s, 0.0) / 3600


def counter_ratio(steps: Array, time_s: Array, current_A: Array) -> float | None:
    """The counter's throughput over the current's, or None where too little flowed to tell."""
    expected = integral_steps_Ah(time_s, current_A)
    # A row in which the current changes could hold anything between its two ends.
    flowing = (expected != 0) & (np.diff(np.sign(current_A), prepend=0) == 0)
    if np.count_nonzero(steps[flowing]) < 3:
        return None
    return float(np.abs(steps[flowing]).sum() / np.abs(expected[flowing]).sum())


def filled(count: Array) -> Array:
    known = count[np.isfinite(count)]
    return held(count, known[0] if len(known) else 0.0)
