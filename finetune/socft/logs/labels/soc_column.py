"""A log's own SOC, checked against its charge and its full charges, and mended where a BMS went wrong."""

from dataclasses import dataclass, replace
from itertools import pairwise
from shlex import quote

import numpy as np

from socft.errors import LogError
from socft.logs.cleaning.clock import counted
from socft.logs.counter import held
from socft.logs.labels import full_charges
from socft.logs.log import Log
from socft.logs.run import GAP_S, Array

_JUMP = 0.045
_DRIFT = 0.06
# A reference counted against one capacity may pass both ends. A BMS's own value does not.
_REFERENCE_RANGE, _BMS_RANGE = (-0.25, 1.25), (-0.005, 1.05)
# A vehicle's charge may be ended early, and gently. At these voltages it was not.
_SURELY_FULL_V = ((3.5, 3.85), (4.17, 4.5))


@dataclass(frozen=True)
class Checked:
    soc: Array
    warnings: list[str]


def without_codes(log: Log) -> tuple[Log, list[str]]:
    """The log with NaN for each SOC that is a code for 'unknown'."""
    assert log.soc is not None
    for low, high in (_BMS_RANGE, _REFERENCE_RANGE)[_is_reference(log) :]:
        invalid = (log.soc < low) | (log.soc > high)
        # Codes are few. Many values beyond an end are a count that ran on.
        if len(np.unique(log.soc[invalid][:10_000])) <= 10 and invalid.sum() < np.isfinite(log.soc).sum():
            break
    else:
        raise _out_of_range(log)
    if not _is_reference(log):
        invalid |= _dropouts(np.where(invalid, np.nan, log.soc))
    if not invalid.any():
        return log, []
    warning = (
        f"WARNING: the SOC of {log.name} holds an invalid code in {counted(int(invalid.sum()), 'row')}, "
        "where it was replaced by counting."
    )
    return replace(log, soc=np.where(invalid, np.nan, log.soc)), [warning]


def checked(log: Log, capacity_Ah: float) -> Checked:
    """An SOC for every row. Gaps stay, and across one the column's own change stands."""
    assert log.soc is not None
    count, known = log.charged_Ah() / capacity_Ah, np.isfinite(log.soc)
    soc = log.soc if known.all() else count + held(log.soc - count, (log.soc - count)[known][0])
    if "true_soc" in log.columns:
        return Checked(soc, [])
    jumps, breaks = _jumps(log, soc, count)
    is_reference = _is_reference(log)
    charges = _full_charges(log, capacity_Ah)
    if is_reference:
        # It may rightly part from the logged current, and stop short of 100 % in the cold.
        jumps = np.array([row for row in jumps if _ends_one_of(charges, row, log)], dtype=int)
        if not len(jumps):
            return Checked(soc, [])
    mended, faults = _without_jumps_and_drift(soc, count, jumps, breaks)
    short = [1 - soc[charge.end : charge.end + 3].max() for charge in charges]
    if short and max(short) > _DRIFT:
        faults.append(f"is {100 * max(short):.0f} points short at a full charge")
    if not faults:
        return Checked(soc, [])
    anchors = {row: soc[row] for row in jumps.tolist() if not _ends_one_of(charges, row, log)}
    anchors |= {charge.end: 1.0 for charge in charges}
    mended = _through(mended, anchors, log.time_s, breaks[log.step_s[breaks] <= GAP_S], soc)
    column = log.columns["soc"].column
    warning = (
        f"WARNING: '{column}' in {log.name} {' and '.join(faults)}. It was replaced by the counted charge, "
        f"up to {100 * np.abs(mended - soc).max():.0f} points away. To keep it, pass --column "
        f"{quote(f'true_soc={column}')}."
    )
    return Checked(mended, [warning])


def _is_reference(log: Log) -> bool:
    """A BMS reports in steps of a tenth of a point or more, or under a name of its own."""
    if "soc" not in log.columns:
        return True
    assert log.soc is not None
    thousandths = 1000 * log.soc[:: len(log) // 5000 + 1]
    return log.columns["soc"].column == "soc" and bool(
        (np.abs(thousandths - np.round(thousandths)) > 0.01).any()
    )


def _out_of_range(log: Log) -> LogError:
    assert log.soc is not None
    signal = "true_soc" if "true_soc" in log.columns else "soc"
    percent = f"If that is in percent, pass --column {signal}=:%. " * (
        log.columns[signal].unit == "fraction" and np.nanmax(log.soc) > 2
    )
    return LogError(
        f"{log.name}: its SOC runs from {np.nanmin(log.soc):.3g} to {np.nanmax(log.soc):.3g}. {percent}To "
        f"make labels instead, pass --column {signal}=none."
    )


def _dropouts(soc: Array) -> Array:
    """Stretches at exactly 0 or 100 % that the SOC leaps into and back out of, or leaves as the BMS wakes."""
    filled = held(soc, soc[np.isfinite(soc)][0])
    padded, out = np.concatenate([[np.nan], filled, [np.nan]]), np.zeros(len(soc), dtype=bool)
    for code in (0.0, 1.0):
        for start, end in np.flatnonzero(np.diff(padded == code)).reshape(-1, 2).tolist():
            around = np.array([padded[start], padded[end + 1]])
            beside = np.abs(around[np.isfinite(around)] - code)
            if len(beside) > code and beside.min() > 0.15 and (code == 0 or np.ptp(beside) < 0.03):
                out[start:end] = True
    return out & np.isfinite(soc)


def _jumps(log: Log, soc: Array, count: Array) -> tuple[Array, Array]:
    """The rows at which the SOC leaps by itself, and those where the log breaks: a gap, or a pasted run."""
    leaps = np.abs(np.diff(soc - count, prepend=soc[0] - count[0]))
    along_V = np.diff(log.voltage_V, prepend=log.voltage_V[0]) * np.sign(np.diff(soc, prepend=soc[0]))
    broken = (log.step_s > GAP_S) | ((leaps > 0.15) & (along_V > 0.3 * leaps))
    return np.flatnonzero((leaps > _JUMP) & ~broken), np.flatnonzero(broken)


def _full_charges(log: Log, capacity_Ah: float) -> list[full_charges.FullCharge]:
    whole = full_charges.Piece(log, slice(0, len(log)), log.charged_Ah(), afresh=True)
    found = full_charges.full_charges(whole, capacity_Ah)
    top_V = full_charges.full_voltage(found, [log])
    if top_V is None or not any(low <= top_V <= high for low, high in _SURELY_FULL_V):
        return []
    # A nickel-rich cell at 3.8 V is half full: only LFP has left its plateau there.
    if top_V < 4 and np.median(log.voltage_V) > 3.42:
        return []
    return [charge for charge in found if charge.voltage_V > top_V - 0.03]


def _ends_one_of(charges: list[full_charges.FullCharge], row: int, log: Log) -> bool:
    assert log.soc is not None
    lands_full = not log.soc[row] < 0.97
    return lands_full and any(
        each.start <= row and log.time_s[row] < log.time_s[each.end] + GAP_S for each in charges
    )


def _without_jumps_and_drift(
    soc: Array, count: Array, jumps: Array, breaks: Array
) -> tuple[Array, list[str]]:
    apart = soc - count
    leaps = np.zeros(len(soc))
    leaps[jumps] = apart[jumps] - apart[jumps - 1]
    apart, most = apart - np.cumsum(leaps), 0.0
    for start, end in pairwise([0, *breaks.tolist(), len(soc)]):
        level = float(np.median(apart[start:end]))
        if (drift := float(np.ptp(apart[start:end]))) > 1.5 * _DRIFT:
            apart[start:end], most = level, max(most, drift)
    faults = [f"jumps by up to {100 * np.abs(leaps).max():.0f} points"] if len(jumps) else []
    return count + apart, faults + [f"drifts {100 * most:.0f} points from the counted charge"] * (most > 0)


def _through(soc: Array, anchors: dict[int, float], time_s: Array, pasted: Array, logged: Array) -> Array:
    """Shifted to pass through the anchors. What was lost between two is spread over the time between."""
    shifted = soc.copy()
    for start, end in pairwise([0, *pasted.tolist(), len(soc)]):
        if rows := sorted(row for row in anchors if start <= row < end):
            shifted[start:end] += np.interp(
                time_s[start:end], time_s[rows], [anchors[row] - soc[row] for row in rows]
            )
        else:
            shifted[start:end] += np.median((logged - soc)[start:end])
    return shifted
