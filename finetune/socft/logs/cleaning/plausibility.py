"""Refusing a log whose size or speed no single cell could have."""

import numpy as np

from socft.errors import LogError
from socft.logs.cleaning.pack import CELL_V, counts_that_fit
from socft.logs.cleaning.sign import stretches
from socft.logs.log import Log, ReadOptions
from socft.logs.run import GAP_S, Array

_PACK_CELL_V = 4.55  # single cells of research go higher
_HIGHEST_C_RATE = 80.0
_MOST_CAPACITIES = 30.0
_FEEBLE_C_RATE = 0.02
_MOST_V_PER_C = 5.0  # a cold or worn cell drops up to 2 V at 1C
_SUSPECT_A = 500.0
_SUSPECT_C = 62.0


class PackLog(LogError):
    """The log was read rightly, but it is of more than one cell."""


def check_plausible(log: Log, options: ReadOptions) -> None:
    thinned = slice(None, None, len(log) // 100_000 + 1)
    voltage_V = log.voltage_V[np.isfinite(log.voltage_V)] if options.keep_missing_voltage else log.voltage_V
    _check_voltage(log, voltage_V[:: len(voltage_V) // 100_000 + 1])
    _check_current(log, float(np.quantile(np.abs(log.current_A[thinned]), 0.999)), options)
    check_capacity_fits(log, options.capacity_Ah)
    if "temperature" in log.unstated and log.temperature_C is not None:
        typical = float(np.median(log.temperature_C[thinned]))
        if typical > _SUSPECT_C:
            raise LogError(
                f"{log.name}: '{log.columns['temperature'].column}' states no unit and is near "
                f"{typical:.0f}. Pass --column temperature=:F if that is Fahrenheit, or --column "
                "temperature=:C."
            )


def _check_voltage(log: Log, voltage_V: Array) -> None:
    column, typical_V = log.columns["voltage"].column, float(np.median(voltage_V))
    whole_V = typical_V * log.series
    if typical_V > 1000:
        smaller = "uV" if typical_V > 1e6 or log.columns["voltage"].unit == "mV" else "mV"
        raise LogError(
            f"{log.name}: '{column}' is near {whole_V:.0f} V. If it is in {smaller}, pass --column "
            f"voltage=:{smaller}."
        )
    if typical_V > CELL_V[1] and log.series == 1:
        raise PackLog(
            f"{log.name}: '{column}' is near {whole_V:.1f} V, which is a pack. Give its cells in series: "
            f"{_counts(voltage_V)}. Add --parallel if cells share the current."
        )
    highest_V = float(np.quantile(voltage_V, 0.998))
    if log.series > 1 and log.cell_voltages_V is None and not (typical_V > 1.1 and highest_V < _PACK_CELL_V):
        shown = f"{typical_V:.2f} V" if typical_V <= 1.1 else f"up to {highest_V:.2f} V"
        fix = (
            f"Pass {_counts(voltage_V * log.series)}"
            if whole_V > CELL_V[1]
            else "It is one cell: pass --series 1"
        )
        raise LogError(f"{log.name}: --series {log.series} leaves {shown} for each cell. {fix}.")
    if voltage_V.max() < 0.01:
        turned = " Its readings are negative: export them as positive." if typical_V < -0.5 else ""
        raise LogError(
            f"{log.name}: '{column}' never passes {voltage_V.max():.3g} V. Name the right column and unit "
            f"with --column voltage=NAME:UNIT.{turned}"
        )


def _counts(pack_V: Array) -> str:
    """The voltage alone leaves a range for each kind of cell."""
    spans = [
        f"--series {counts[0]}{f' to {counts[-1]}' if len(counts) > 1 else ''} for {kind}"
        for kind, counts in counts_that_fit(pack_V).items()
    ]
    return ", or ".join(spans) or f"--series {np.ceil(pack_V.max() / 4.25):.0f} or more"


def _check_current(log: Log, peak_A: float, options: ReadOptions) -> None:
    column = log.columns["current"].column
    if options.capacity_Ah is not None and peak_A / options.capacity_Ah > _HIGHEST_C_RATE:
        in_amperes = log.columns["current"].unit.lstrip("-±") == "A" and not log.columns["current"].parts
        milli = "If it is in mA, pass --column current=:mA. " if in_amperes else ""
        raise LogError(
            f"{log.name}: '{column}' peaks at {peak_A:.4g} A, which is {peak_A / options.capacity_Ah:.0f}C "
            f"for {options.capacity_Ah:g} Ah. {milli}Check --capacity, which is in Ah (is it --capacity "
            f"{1000 * options.capacity_Ah:g}?), and --parallel for a pack."
        )
    if (
        options.capacity_Ah is None
        and "current" in log.unstated
        and peak_A > _SUSPECT_A * (3 if log.series > 50 else 1)
    ):
        raise LogError(
            f"{log.name}: '{column}' states no unit and peaks at {peak_A:.0f}. "
            "Pass --column current=:mA, or --column current=:A if that is right."
        )


def check_capacity_fits(log: Log, capacity_Ah: float | None) -> None:
    """Refuse a capacity that is out by about a thousand, as mAh for Ah is. A log at rest shows nothing."""
    if capacity_Ah is None or len(log) < 3:
        return
    peak_A = max(log.current_A.max(), -log.current_A.min())
    if peak_A > capacity_Ah and (moved_Ah := _most_moved_in_a_day_Ah(log)) > _MOST_CAPACITIES * capacity_Ah:
        raise LogError(
            f"{log.name} moves {moved_Ah:.3g} Ah one way, which a cell of {capacity_Ah:g} Ah cannot hold. "
            f"--capacity is in Ah: is it --capacity {1000 * capacity_Ah:g}? If the current is in mA, pass "
            "--column current=:mA, and for a pack --parallel."
        )
    if 0 < peak_A < _FEEBLE_C_RATE * capacity_Ah and _answers_like_a_small_cell(log, capacity_Ah):
        raise LogError(
            f"{log.name}: the current peaks at {peak_A:.3g} A, too little to move the voltage of a cell of "
            f"{capacity_Ah:g} Ah as it does. --capacity is in Ah: for {capacity_Ah:g} mAh, pass --capacity "
            f"{capacity_Ah / 1000:g}. Otherwise check the current's unit and its sensor."
        )


def _most_moved_in_a_day_Ah(log: Log) -> float:
    """Short of a gap, which may hide a charge, and of the weeks over which a sensor's offset adds up."""
    step_s = log.step_s
    charge_Ah = np.cumsum(np.where(step_s <= GAP_S, log.current_A * step_s, 0.0)) / 3600
    # In a log of charges alone, the voltage leaps back wherever a discharge was left out.
    leaps = np.diff(log.voltage_V, prepend=log.voltage_V[0]) * np.sign(log.current_A) < -0.03
    starts = np.flatnonzero(leaps | (step_s > GAP_S) | (np.diff(log.time_s // 86400, prepend=np.nan) != 0))
    return float((np.maximum.reduceat(charge_Ah, starts) - np.minimum.reduceat(charge_Ah, starts)).max())


def _answers_like_a_small_cell(log: Log, capacity_Ah: float) -> bool:
    known = np.isfinite(log.voltage_V)
    time_s, voltage_V, current_A = log.time_s[known], log.voltage_V[known], log.current_A[known]
    if len(time_s) < 3:
        return False
    peak_A, step_A, step_V = np.abs(current_A).max(), np.diff(current_A), np.diff(voltage_V)
    steps = (np.abs(step_A) > 0.2 * peak_A) & (np.diff(time_s) <= GAP_S)
    answer_V = step_V[steps] * np.sign(step_A[steps])
    answered = (answer_V > 0.008) & (answer_V * capacity_Ah > _MOST_V_PER_C * np.abs(step_A[steps]))
    if steps.any() and answered.mean() > 0.7:
        return True
    # Under a smooth load no one step is large, but together they show the resistance.
    close = np.diff(time_s) <= GAP_S
    along = step_V[close] @ step_A[close]
    if close.sum() > 100 and along > 0.7 * np.linalg.norm(step_V[close]) * np.linalg.norm(step_A[close]):
        is_firm = np.ptp(voltage_V) > 0.05 and np.count_nonzero(step_A) > 50
        if is_firm and along * capacity_Ah > _MOST_V_PER_C * (step_A[close] @ step_A[close]):
            return True
    # A resting cell relaxes too, but little in the second half of its rest.
    loads = [
        stretches((way * current_A > 0.3 * peak_A) & (np.diff(time_s, prepend=time_s[0]) <= GAP_S))
        for way in (1, -1)
    ]
    for start, end in (load for way in loads for load in way if load[1] - load[0] > 10):
        middle = start + int(np.searchsorted(time_s[start:end], (time_s[start] + time_s[end - 1]) / 2))
        moved_Ah = abs(np.trapezoid(current_A[start:end], time_s[start:end])) / 3600
        if (voltage_V[end - 1] - voltage_V[middle]) * np.sign(
            current_A[start]
        ) > 0.15 and moved_Ah < 0.003 * capacity_Ah:
            return True
    return False
