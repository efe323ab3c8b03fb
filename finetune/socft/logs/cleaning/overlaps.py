"""Rows of several cells that no column tells apart. Logs whose clocks overlap are never joined."""

import numpy as np

from socft.errors import LogError
from socft.logs.cleaning.clock import STALE_ROWS, resolution_s
from socft.logs.cleaning.signals import Signals
from socft.logs.run import Array

_CONTINUOUS_V = 0.1


class Overlap(Exception):
    """The frame holds several logs under each other, and each of these rows starts one."""

    def __init__(self, rows: list[int]) -> None:
        self.rows = rows


def check_interleaved(signals: Signals) -> None:
    """Cells that share their stamps take turns in the rows, so the voltage is smooth only every few rows."""
    time_s, voltage_V = signals["time"][:5000], signals["voltage"][:5000]
    if len(time_s) < 30:
        return
    zigzag_V, step_s = np.median(np.abs(np.diff(voltage_V))), np.quantile(np.diff(time_s), 0.4)
    for cells in range(2, 9 if zigzag_V > 0.005 else 0):
        smooth_V, round_s = (np.median(np.abs(each[cells:] - each[:-cells])) for each in (voltage_V, time_s))
        if smooth_V < zigzag_V / 5 and step_s < 0.02 * round_s:
            raise LogError(
                f"{signals.file}: its rows take turns between {cells} cells. Name the column that tells "
                "them apart with --column cell=NAME, or keep one cell in each file."
            )


def check_overlaps(signals: Signals) -> None:
    if (clock_s := signals.get("clock")) is None:
        return
    falls = np.flatnonzero(clock_s[1:] < clock_s[:-1] - max(5, resolution_s(clock_s))) + 1
    starts = [0]
    for row in falls.tolist():
        if _starts_another(signals, clock_s, starts[-1], row):
            starts.append(row)
    if len(starts) > 1:
        raise Overlap([signals.frame_row(row) for row in starts[1:]])


def _starts_another(signals: Signals, clock_s: Array, start: int, row: int) -> bool:
    time_s, voltage_V, last = signals["time"], signals["voltage"], row - 1
    after_s = clock_s[row : row + STALE_ROWS]
    is_stray = len(after_s) < STALE_ROWS or last - start < STALE_ROWS or after_s.max() >= clock_s[last - 1]
    if is_stray or time_s[row] >= time_s[last]:
        return False
    if not (clock_s[row:][clock_s[row:] <= clock_s[last]] >= clock_s[start]).any():
        return False  # an earlier test, pasted behind a later one
    earlier = start + int(np.searchsorted(clock_s[start:row], clock_s[row]))
    if earlier <= start + 1:
        return True
    length = min(row - earlier, len(clock_s) - row)
    repeated = np.array_equal(voltage_V[earlier : earlier + length], voltage_V[row : row + length])
    # A clock that was set back, as at the end of summer time, leaves the voltage where it was.
    follows_clock = abs(time_s[row] - time_s[last] - clock_s[row] + clock_s[last]) < 1
    return not repeated and not (follows_clock and abs(voltage_V[row] - voltage_V[last]) < _CONTINUOUS_V)
