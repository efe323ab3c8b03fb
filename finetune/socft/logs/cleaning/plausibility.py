"""Refusing a log whose size or speed no single cell could have."""

import numpy as np

from socft.errors import LogError
from socft.logs.log import Log, ReadOptions

_CELL_V = 5.5
_TYPICAL_CELL_V = 3.7
_HIGHEST_C_RATE = 80.0
_SUSPECT_A = 500.0
_SUSPECT_C = 62.0


class PackLog(LogError):
    """The log was read rightly, but it is of more than one cell."""


def check_plausible(log: Log, options: ReadOptions) -> None:
    thinned = slice(None, None, len(log) // 100_000 + 1)
    _check_voltage(log, log.voltage_V[thinned], options)
    _check_current(log, float(np.quantile(np.abs(log.current_A[thinned]), 0.999)), options)
    _check_duration(log)
    if "temperature" in log.unstated and log.temperature_C is not None:
        typical = float(np.median(log.temperature_C[thinned]))
        if typical > _SUSPECT_C:
            raise LogError(
                f"{log.name}: '{log.columns['temperature'].column}' states no unit and is near "
                f"{typical:.0f}. Pass --column temperature=:F if that is Fahrenheit, or --column "
                "temperature=:C."
            )


def _check_voltage(log: Log, voltage_V: np.ndarray, options: ReadOptions) -> None:
    column, typical_V = log.columns["voltage"].column, float(np.median(voltage_V))
    whole_V = typical_V * options.series
    if typical_V > 1000:
        raise LogError(
            f"{log.name}: '{column}' is near {whole_V:.0f} V. If it is in mV, pass --column voltage=:mV."
        )
    if typical_V > _CELL_V:
        raise PackLog(
            f"{log.name}: '{column}' is near {whole_V:.1f} V, which is a pack. Give its cell counts with "
            f"--series (about {round(whole_V / _TYPICAL_CELL_V)} for 3.7 V cells) and --parallel."
        )
    if options.series > 1 and typical_V < 1.5:
        raise LogError(
            f"{log.name}: --series {options.series} leaves {typical_V:.2f} V for each cell. Check it."
        )
    if voltage_V.max() < 0.01:
        raise LogError(
            f"{log.name}: '{column}' never passes {voltage_V.max():.3g} V. Name the right column and unit "
            "with --column voltage=NAME:UNIT."
        )


def _check_current(log: Log, peak_A: float, options: ReadOptions) -> None:
    column = log.columns["current"].column
    if options.capacity_Ah is not None and peak_A / options.capacity_Ah > _HIGHEST_C_RATE:
        raise LogError(
            f"{log.name}: '{column}' peaks at {peak_A:.4g} A, which is {peak_A / options.capacity_Ah:.0f}C "
            f"for {options.capacity_Ah:g} Ah. If it is in mA, pass --column current=:mA. "
            "Otherwise check --capacity, and --parallel for a pack."
        )
    if options.capacity_Ah is None and "current" in log.unstated and peak_A > _SUSPECT_A:
        raise LogError(
            f"{log.name}: '{column}' states no unit and peaks at {peak_A:.0f}. "
            "Pass --column current=:mA, or --column current=:A if that is right."
        )


def _check_duration(log: Log) -> None:
    """No cell goes from full to empty in a minute, nor is a real test logged only every few hours."""
    if "time" not in log.unstated or len(log) < 50:
        return
    duration_s = log.time_s[-1] - log.time_s[0]
    quarters = [float(np.median(part)) for part in np.array_split(log.voltage_V, 4)]
    too_fast = (
        duration_s < 100 and np.ptp(quarters) > 0.3 and (np.diff(np.sign(log.current_A)) != 0).sum() < 50
    )
    if too_fast or np.median(log.step_s) >= 500:
        choice = log.columns.get("time") or log.columns["step_time"]
        raise LogError(
            f"{log.name}: '{choice.column}' states no unit, and as seconds its {len(log):,} rows would last "
            f"{duration_s:.4g} s. State it with --column time=:UNIT (ms, s, min, h, d)."
        )
