"""Find the constant-current charges in a log, and read charge against voltage from them.

Every rule here is causal, because the streaming estimator applies the same ones a row at a time.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from socft.logs.run import GAP_S, Array, Run

LEAST_C_RATE = 0.015
# A stretch ends when its current strays this far from its mean. Constant power stays within it.
MISMATCH_SHARE, MISMATCH_C_RATE = 0.15, 0.01
# A fall this large from one row to the next is a new charge, in a log that leaves out the discharges.
FALL_V = 0.08
# After a change of current, the voltage lags for about this share of the capacity.
SETTLING = 0.04
LEAST_CHARGE = 0.01
LEAST_POINTS = 3  # of a model's voltages, for a charge to be read
PLAUSIBLE_SOH = (0.2, 1.3)
_FIRST_LOOK_ROWS = 2048


def charging_spans(run: Run) -> list[slice]:
    """The rows of each charge. A span ends at a rest, a discharge, a gap or a fall in voltage."""
    charging = run.c_rate > LEAST_C_RATE
    joined = charging[1:] & charging[:-1] & (run.step_s[1:] <= GAP_S) & (np.diff(run.voltage_V) > -FALL_V)
    starts = np.flatnonzero(charging & ~np.r_[False, joined])
    ends = np.flatnonzero(charging & ~np.r_[joined, False])
    charged = run.charged_Ah() / run.capacity_Ah
    enough = charged[ends] - charged[starts] >= LEAST_CHARGE
    return [slice(start, end + 1) for start, end in zip(starts[enough], ends[enough], strict=True)]


def steady_stretches(run: Run, span: slice) -> Iterator[slice]:
    """The settled rows of each constant-current step in one charge."""
    start = span.start
    while start < span.stop - 1:
        stop = start + _steady_rows(run, start, span.stop)
        charged = run.rows(slice(start, stop)).charged_Ah() / run.capacity_Ah
        settled = int(np.searchsorted(charged, SETTLING)) if start and _follows_change(run, start) else 0
        if settled < len(charged) and charged[-1] - charged[settled] >= LEAST_CHARGE:
            yield slice(start + settled, stop)
        start = stop


def longest_stretch(run: Run, span: slice) -> slice | None:
    """The step of one charge that sweeps the most voltage."""
    return max(steady_stretches(run, span), key=lambda rows: np.ptp(run.voltage_V[rows]), default=None)


def steady_part(run: Run) -> Run:
    """What a method that reads one constant current can use of a charge."""
    steps = [rows for span in charging_spans(run) if (rows := longest_stretch(run, span))]
    return run.rows(max(steps, key=lambda rows: np.ptp(run.voltage_V[rows]))) if steps else run


def charge_on_grid(run: Run, grid_V: Array, volts_per_C: float, usual_c_rate: float) -> Array:
    """The share of capacity charged when the voltage first crossed each point, or NaN where it did not.

    The voltage is first moved to what it would have been at the usual rate.
    """
    charged = run.charged_Ah() / run.capacity_Ah
    voltage_V = run.voltage_V - volts_per_C * (running_c_rate(run) - usual_c_rate)
    after = np.searchsorted(np.maximum.accumulate(voltage_V), grid_V)
    crossed = (after > 0) & (after < len(run))
    after = np.minimum(np.maximum(after, 1), len(run) - 1)
    rise_V = np.maximum(voltage_V[after] - voltage_V[after - 1], 1e-6)
    left = (voltage_V[after] - grid_V) / rise_V
    return np.where(crossed, charged[after] - left * (charged[after] - charged[after - 1]), np.nan)


def running_c_rate(run: Run) -> Array:
    """The mean rate from the first row to each row."""
    elapsed_s = run.time_s - run.time_s[0]
    mean_A = 3600 * run.charged_Ah() / np.maximum(elapsed_s, 1e-9)
    return np.where(elapsed_s > 0, mean_A, run.current_A[0]) / run.capacity_Ah


def window(run: Run, low_V: float, high_V: float) -> Run | None:
    """The rows of a charge that span these voltages, if it spans them."""
    start, stop = np.searchsorted(np.maximum.accumulate(run.voltage_V), [low_V, high_V])
    return run.rows(slice(start - 1, stop + 1)) if start > 0 and stop < len(run) else None


def strays(c_rate: Any, mean: Any) -> Any:
    """For arrays, and for the stream's tensors."""
    return abs(c_rate - mean) > MISMATCH_SHARE * mean + MISMATCH_C_RATE


def _follows_change(run: Run, row: int) -> bool:
    before, now = run.current_A[row - 1 : row + 1] / run.capacity_Ah
    return bool(strays(before, now))


def _steady_rows(run: Run, start: int, stop: int) -> int:
    """How many rows from `start` hold one current. The look ahead doubles, so a long taper stays linear."""
    look = _FIRST_LOOK_ROWS
    while True:
        part = run.rows(slice(start, min(start + look, stop)))
        strayed = strays(part.c_rate[1:], running_c_rate(part)[:-1])
        if strayed.any():
            return 1 + int(strayed.argmax())
        if start + look >= stop:
            return len(part)
        look *= 2
