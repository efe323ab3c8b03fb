"""One rising time axis from a log's test time, step time and wall clock."""

from dataclasses import dataclass

import numpy as np

from socft.logs.formats.values import DAY_S
from socft.logs.run import GAP_S, Array

# A time that falls back for fewer rows than this is a stray stamp, not a restart.
STALE_ROWS = 5
# Rows with one stamp keep their order, this far apart.
_NUDGE_S = 1e-5
_CONTINUOUS_V = 0.03


@dataclass(frozen=True)
class Timeline:
    time_s: Array  # of the rows that are kept
    keep: Array | None  # None where every row is
    notes: list[str]


def clock_ratio(elapsed: Array, clock_s: Array) -> float | None:
    """Seconds of wall clock for each unit of elapsed time, as a median over parts so that pauses drop out."""
    known = np.isfinite(clock_s) & np.isfinite(elapsed)
    steps, clock_steps = np.diff(elapsed[known]), np.diff(clock_s[known])
    forward = (steps >= 0) & (clock_steps >= 0)
    steps, clock_steps = steps[forward], clock_steps[forward]
    ticks = np.count_nonzero(clock_steps)
    if ticks < 6:
        return None
    usual = (
        np.arange(len(steps)) != clock_steps.argmax()
    )  # a short log has too few parts to outvote one pause
    steps, clock_steps, parts = steps[usual], clock_steps[usual], int(np.clip(ticks // 12, 1, 21))
    starts = np.linspace(0, len(steps), parts, endpoint=False).astype(int)
    elapsed_sums, clock_sums = np.add.reduceat(steps, starts), np.add.reduceat(clock_steps, starts)
    moved = (elapsed_sums > 0) & (clock_sums > 0)
    return float(np.median(clock_sums[moved] / elapsed_sums[moved])) if moved.any() else None


def resolution_s(clock_s: Array) -> float:
    """A spreadsheet often keeps only the minutes of a stamp, and some exports only the day."""
    known = clock_s[:5000][np.isfinite(clock_s[:5000])]
    return next((unit for unit in (DAY_S, 60.0) if not (known % unit).any()), 1.0)


def past_midnight(time_of_day_s: Array) -> Array:
    """Times of day, running on past each midnight."""
    steps = np.diff(time_of_day_s, prepend=time_of_day_s[0])
    wraps = (steps < GAP_S - DAY_S) & (steps > -DAY_S) & (time_of_day_s - steps < DAY_S)
    return time_of_day_s + DAY_S * np.cumsum(wraps)


def from_step_time(step_time_s: Array, step: Array | None, clock_s: Array | None) -> Array:
    """Add up a time that starts again at each step. The wall clock, if any, shows the pauses."""
    steps = np.diff(step_time_s, prepend=step_time_s[0])
    new_step = steps < 0
    if step is not None:
        new_step |= (np.diff(step, prepend=step[0]) != 0) & np.isfinite(step)
    steps = np.where(new_step, step_time_s, steps)
    if clock_s is not None:
        clock_steps = np.diff(clock_s, prepend=clock_s[0])
        # A clock that runs backwards has been set, or has left summer time.
        disagree = (np.abs(clock_steps - steps) > resolution_s(clock_s) + 0.5) & (clock_steps >= 0)
        steps = np.where(disagree, clock_steps, steps)
    return np.cumsum(steps)


def rising(time_s: Array, voltage_V: Array, clock_s: Array | None, causal: bool) -> Timeline:
    """Drop stray stamps, join restarts and separate repeated stamps."""
    if (time_s[1:] > time_s[:-1]).all():
        return Timeline(time_s, None, [])
    keep, shifts = _restarts(time_s, voltage_V, clock_s, causal)
    notes = []
    if dropped := int((~keep).sum()):
        notes.append(f"Dropped {counted(dropped, 'row')} whose time is out of order.")
    if restarts := int(np.count_nonzero(shifts)):
        how = "by the wall clock" if clock_s is not None else "with a gap wherever the voltage jumps"
        notes.append(f"Time starts again at {counted(restarts, 'place')}; the parts were joined {how}.")
    time_s = (time_s + np.cumsum(shifts))[keep]
    if repeats := int((np.diff(time_s) <= 0).sum()):
        spread = not causal and repeats > len(time_s) / 3 and repeats < len(time_s) - 1
        time_s = _spread(time_s) if spread else _nudged(time_s)
        how = "spread evenly up to the next stamp" if spread else "kept in order"
        notes.append(f"A time stamp is repeated in {counted(repeats, 'row')}, {how}.")
    return Timeline(time_s, keep, notes)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _restarts(time_s: Array, voltage_V: Array, clock_s: Array | None, causal: bool) -> tuple[Array, Array]:
    """Which rows to keep, and what to add to the time from each restart on."""
    keep, shifts = np.ones(len(time_s), dtype=bool), np.zeros(len(time_s))
    settled = segment = 0
    for row in (np.flatnonzero(time_s[1:] < time_s[:-1]) + 1).tolist():
        if row <= settled:
            continue
        last = row - 1
        caught_up = np.flatnonzero(time_s[row : row + STALE_ROWS] >= time_s[last])
        if not causal and last > segment and not len(caught_up) and _leaps_ahead(time_s, last):
            keep[last] = False
        elif len(caught_up) or row + STALE_ROWS > len(time_s):
            settled = row + caught_up[0] if len(caught_up) else len(time_s)
            keep[row:settled] = False
        elif repeated := _repeated_rows(time_s, voltage_V, segment, row):
            settled = row + repeated
            keep[row:settled] = False
        else:
            # Without looking ahead, a restart is only known once the time has stayed behind.
            settled = segment = row + STALE_ROWS - 1 if causal else row
            keep[row:settled] = False
            pause_s = _pause_s(time_s, voltage_V, clock_s, last, row) + max(time_s[settled] - time_s[row], 0)
            shifts[settled] = time_s[last] + pause_s - time_s[settled]
    return keep, shifts


def _leaps_ahead(time_s: Array, row: int) -> bool:
    return bool(time_s[row - 1] <= time_s[row + 1] < time_s[row - 1] + GAP_S and time_s[row + 1] > 0)


def _repeated_rows(time_s: Array, voltage_V: Array, segment: int, row: int) -> int:
    """How many rows from here repeat earlier ones, as where two exports overlap."""
    earlier = segment + int(np.searchsorted(time_s[segment:row], time_s[row]))
    length = min(row - earlier, len(time_s) - row)
    same = [np.array_equal(x[earlier : earlier + length], x[row : row + length]) for x in (time_s, voltage_V)]
    return length if all(same) and earlier > segment else 0


def _pause_s(time_s: Array, voltage_V: Array, clock_s: Array | None, last: int, row: int) -> float:
    if clock_s is not None and clock_s[row] >= clock_s[last]:
        return float(clock_s[row] - clock_s[last])
    if last and abs(voltage_V[row] - voltage_V[last]) < _CONTINUOUS_V:
        return float(np.clip(time_s[last] - time_s[last - 1], 0, GAP_S))
    return GAP_S + 1


def _nudged(time_s: Array) -> Array:
    ramp = np.arange(len(time_s)) * _NUDGE_S
    apart = np.maximum.accumulate(time_s - ramp) + ramp
    return np.where(apart - time_s > _NUDGE_S / 2, apart, time_s)


def _spread(time_s: Array) -> Array:
    """For stamps coarser than the sampling, such as whole seconds at 10 Hz."""
    stamps, starts, counts = np.unique(time_s, return_index=True, return_counts=True)
    tick_s = np.median(np.diff(stamps))
    room_s = np.minimum(np.diff(stamps, append=np.inf), tick_s)
    place = np.arange(len(time_s)) - np.repeat(starts, counts)
    return _nudged(time_s + place * np.repeat(room_s / counts, counts))
