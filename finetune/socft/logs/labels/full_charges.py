"""The moments at which a log shows that its cell is full, and the breaks across which charge is unknown."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from socft.logs.cleaning.sign import stretches
from socft.logs.log import Log
from socft.logs.run import GAP_S, Array

_HOLD_V = 0.015  # a constant-voltage hold stays this close to its peak
_WALL_V = 0.15
_SHORTEST_CHARGE_S = 300.0
_SHORTEST_HOLD_S = 120.0
_LONGEST_PAUSE_S = 3 * 86400.0
# LFP rests within a few millivolts over most of its charge, so there an unchanged voltage proves nothing.
_PLATEAU_V = (3.2, 3.38)
_LFP_FULL_V = (3.5, 3.7)
_LFP_RESTED_V = 3.39
# Where chargers stop for LTO, LFP, and sodium-ion and the layered oxides.
_USUAL_FULL_V = ((2.65, 2.9), _LFP_FULL_V, (3.95, 5.0))


@dataclass(frozen=True, eq=False)
class Piece:
    """Rows of one log over which the charge is known throughout."""

    log: Log
    rows: slice
    charge_Ah: Array
    afresh: bool  # it starts in the state in which its log did

    @property
    def time_s(self) -> Array:
        return self.log.time_s[self.rows]

    @property
    def voltage_V(self) -> Array:
        return self.log.voltage_V[self.rows]

    @property
    def current_A(self) -> Array:
        return self.log.current_A[self.rows]


@dataclass(frozen=True)
class FullCharge:
    """A charge that ran until its current had tapered. Rows count from the start of the piece."""

    start: int
    end: int
    voltage_V: float
    rested_V: float | None


def pieces(log: Log, scale_Ah: float) -> list[Piece]:
    """The log, cut at each gap in which the cell may have been used."""
    gaps = np.flatnonzero(log.step_s > GAP_S).tolist()
    fresh, charge_Ah = {0, *recharges(log)}, log.charged_Ah()
    cuts = sorted({*fresh, *(row for row in gaps if not _bridged(log, row, scale_Ah)), len(log)})
    return [Piece(log, slice(a, b), charge_Ah[a:b] - charge_Ah[a], a in fresh) for a, b in pairwise(cuts)]


def recharges(log: Log) -> list[int]:
    """In a log of discharges only, the rows at which a low cell is suddenly back where the log began."""
    voltage_V, first_V = log.voltage_V, log.voltage_V[0]
    if log.current_A.max() > -0.02 * log.current_A.min() or first_V < voltage_V.max() - 0.1:
        return []
    near_first = voltage_V > first_V - (0.03 if first_V < _LFP_RESTED_V else 0.15)
    last_near_s = np.maximum.accumulate(np.where(near_first, log.time_s, log.time_s[0]))
    leaps = near_first[1:] & (np.diff(voltage_V) > 0.3) & (log.time_s[1:] - last_near_s[:-1] > 600)
    return (np.flatnonzero(leaps) + 1).tolist()


def follows(before: Log, after: Log, scale_Ah: float) -> bool:
    """Whether one file takes up where another left off, with nothing done to the cell in between."""
    if before.cell != after.cell:
        return False
    if before.clock_s and after.clock_s:
        pause_s = after.clock_s[0] - before.clock_s[1]
    else:
        runs_on = 0 < after.time_s[0] - before.time_s[-1] <= GAP_S
        pause_s = after.time_s[0] - before.time_s[-1] if runs_on else np.inf
    ends_V = before.voltage_V[-1], after.voltage_V[0]
    at_rest = abs(before.current_A[-1]) < 0.02 * scale_Ah
    if -2 <= pause_s <= 5:
        return bool(abs(ends_V[1] - ends_V[0]) < 0.5)
    if 0 <= pause_s <= 120 and at_rest:
        return bool(abs(ends_V[1] - ends_V[0]) < 0.15)
    return bool(
        pause_s > 0 and at_rest and abs(after.current_A[0]) < 0.02 * scale_Ah and _unchanged(*ends_V, pause_s)
    )


def full_charges(piece: Piece, scale_Ah: float) -> list[FullCharge]:
    time_s, voltage_V, current_A = piece.time_s, piece.voltage_V, piece.current_A
    found = []
    for start, stop in stretches(current_A > 0.002 * scale_Ah):
        if time_s[stop - 1] - time_s[max(start - 1, 0)] < _SHORTEST_CHARGE_S:
            continue
        volts = voltage_V[start:stop]
        hold = start + np.flatnonzero(volts > volts.max() - _HOLD_V)
        end = int(hold[-1])
        # The last row may be the mean of an interval in which the charger stopped.
        final_A = current_A[max(end - 1, start) : end + 1].max()
        held_s, peak_A = time_s[end] - time_s[hold[0]], current_A[start:stop].max()
        # LFP climbs a wall as it fills, and then its current dies away within a row or two.
        at_wall = (
            _ends_at_wall(piece, start, end)
            and piece.charge_Ah[end] - piece.charge_Ah[start] > 0.05 * scale_Ah
        )
        if at_wall and len(hold) > 1 and held_s < _SHORTEST_HOLD_S:
            final_A, held_s = current_A[end], _SHORTEST_HOLD_S
        tapered = held_s >= _SHORTEST_HOLD_S and final_A < min(0.5 * peak_A, 0.25 * scale_Ah)
        # A sensor's offset over a long rest also looks like a slow charge, but moves little.
        slow = final_A < 0.12 * scale_Ah and piece.charge_Ah[end] - piece.charge_Ah[start] > 0.2 * scale_Ah
        peak_V = float(np.median(voltage_V[hold]))
        if tapered or (slow and (at_wall or _is_usual_full(peak_V))):
            found.append(FullCharge(start, end, peak_V, _rested_V(piece, end, scale_Ah)))
    return found


def full_voltage(charges: Sequence[FullCharge], logs: Sequence[Log]) -> float | None:
    """The voltage of a full charge: the highest that a charge ended at, unless the cell rested above it."""
    if not charges:
        return None
    top_V = max(charge.voltage_V for charge in charges)
    for log in logs:
        unaided = log.voltage_V[log.current_A <= 0]
        if len(unaided) > 20 and np.quantile(unaided, 0.995) > top_V + 0.05:
            return None
    return top_V


def rested_full_V(charges: Sequence[FullCharge], full_V: float) -> float:
    """The lowest voltage at which a cell that is not being charged must be full."""
    if _LFP_FULL_V[0] <= full_V <= _LFP_FULL_V[1]:
        return _LFP_RESTED_V
    rested = [charge.rested_V for charge in charges if charge.rested_V is not None]
    return max(float(np.median(rested)) if rested else full_V - 0.015, full_V - 0.1) - 0.01


def _bridged(log: Log, row: int, scale_Ah: float) -> bool:
    ends_V = log.voltage_V[row - 1], log.voltage_V[row]
    at_rest = np.abs(log.current_A[row - 1 : row + 1]).max() < 0.02 * scale_Ah
    if log.counter_Ah is None:
        return bool(at_rest and _unchanged(*ends_V, log.time_s[row] - log.time_s[row - 1]))
    # A cycler counts while it is not logging, but not while the cell is off it.
    counted_Ah, rise_V = log.counter_Ah[row] - log.counter_Ah[row - 1], ends_V[1] - ends_V[0]
    if rise_V > 0.3 and ends_V[1] > log.voltage_V[:row:50].max() - 0.15 and log.current_A[row] <= 0:
        return bool(counted_Ah > 0.002 * scale_Ah)  # back at the top, so it was charged
    return bool(abs(counted_Ah) > 0.002 * scale_Ah or not at_rest or abs(rise_V) < 0.3)


def _unchanged(before_V: float, after_V: float, pause_s: float) -> bool:
    if _LONGEST_PAUSE_S < pause_s < np.inf:
        return False
    on_plateau = _PLATEAU_V[0] < before_V < _PLATEAU_V[1]
    return abs(after_V - before_V) <= (0.003 if on_plateau else 0.02) and (not on_plateau or pause_s < np.inf)


def _ends_at_wall(piece: Piece, start: int, end: int) -> bool:
    """Whether the last twentieth of a charge lifts the voltage as only a full electrode does."""
    charge_Ah = piece.charge_Ah[start : end + 1]
    before = start + int(np.argmax(charge_Ah >= 0.95 * charge_Ah[-1] + 0.05 * charge_Ah[0]))
    rise_V = piece.voltage_V[end] - piece.voltage_V[max(before - 1, start)]
    return bool(rise_V > _WALL_V and piece.voltage_V[end] > _LFP_FULL_V[0])


def _is_usual_full(voltage_V: float) -> bool:
    return any(low <= voltage_V <= high for low, high in _USUAL_FULL_V)


def _rested_V(piece: Piece, end: int, scale_Ah: float) -> float | None:
    """The voltage at the end of the rest that follows a charge, if it lasts five minutes."""
    after = slice(end + 2, end + 200_000)
    loaded = np.abs(piece.current_A[after]) > 0.01 * scale_Ah
    last = end + 1 + (int(loaded.argmax()) if loaded.any() else len(loaded))
    if last >= len(piece.time_s) or piece.time_s[last] - piece.time_s[end] < 300:
        return None
    return float(piece.voltage_V[last])
