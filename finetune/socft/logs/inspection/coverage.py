"""What a set of logs covers, and the test that would add most to it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from socft.logs.labels.soc import Labels
from socft.logs.log import Log
from socft.logs.run import GAP_S, Array

_COLD_C, _FREEZING_C, _HOT_C = 10.0, 2.0, 35.0
_LOW_SOC, _HIGH_SOC = 0.15, 0.9
_SLOWEST_STEP_S = 10.5
_ENOUGH_RUNS = 3


@dataclass(frozen=True)
class Coverage:
    """Temperatures are those under load: a cell that only rests in the cold teaches little."""

    discharge_hours: float
    charge_hours: float
    rest_hours: float
    load_changes: int
    typical_step_s: float
    temperature_C: tuple[float, float] | None
    hours_by_temperature_C: dict[int, float]
    c_rate: tuple[float, float] | None
    soc: tuple[float, float] | None


def coverage(logs: Sequence[Log], labels: Labels | None, capacity_Ah: float | None) -> Coverage:
    current_A = np.concatenate([log.current_A for log in logs])
    step_s = np.concatenate([log.step_s for log in logs])
    hours = np.where(step_s <= GAP_S, step_s, 0) / 3600
    peak_A = np.abs(current_A).max()
    loaded = np.abs(current_A) > (0.005 * capacity_Ah if capacity_Ah else 0.005 * peak_A)
    temperature_C = np.concatenate(
        [np.full(len(log), np.nan) if log.temperature_C is None else log.temperature_C for log in logs]
    )
    felt = loaded & np.isfinite(temperature_C)
    discharging = loaded & (current_A < 0)
    bands, band = np.unique(5 * np.round(temperature_C[felt] / 5), return_inverse=True)
    return Coverage(
        discharge_hours=float(hours[discharging].sum()),
        charge_hours=float(hours[loaded & (current_A > 0)].sum()),
        rest_hours=float(hours[~loaded].sum()),
        load_changes=int((np.abs(np.diff(current_A)) > 0.05 * peak_A).sum()),
        typical_step_s=float(np.median(step_s[discharging] if discharging.any() else step_s)),
        temperature_C=_span(temperature_C[felt]),
        hours_by_temperature_C=dict(
            zip(map(int, bands), np.bincount(band, hours[felt]).tolist(), strict=True)
        ),
        c_rate=_span(current_A / capacity_Ah) if capacity_Ah else None,
        soc=_span(np.concatenate([run.soc for run in labels.runs.values()])) if labels else None,
    )


def advice(covered: Coverage, labels: Labels | None) -> list[str]:
    """The next tests to run, the most useful first."""
    lines = []
    if not covered.discharge_hours:
        lines.append("No discharge: run a drive cycle from a full charge to the cut-off.")
    elif covered.load_changes < 40 * (len(labels.runs) if labels else 1) ** 0.5:
        lines.append(
            "The loads are steady: run a drive cycle or a pulse test, like the load the cell will see."
        )
    lines += _temperature_advice(covered.temperature_C)
    if covered.soc and covered.soc[0] > _LOW_SOC:
        lines.append(f"Nothing below {covered.soc[0]:.0%} SOC: let one discharge run to the cut-off.")
    if covered.soc and covered.soc[1] < _HIGH_SOC:
        lines.append(f"Nothing above {covered.soc[1]:.0%} SOC: start one run from a full charge.")
    if labels and len(labels.runs) < _ENOUGH_RUNS:
        lines.append(
            f"With {_ENOUGH_RUNS} or more runs, the error can be measured on whole runs that were held out."
        )
    if covered.charge_hours < 0.2 * covered.discharge_hours:
        lines.append("Little charging: log a whole CC-CV charge, which also anchors the labels.")
    if covered.discharge_hours and covered.typical_step_s > _SLOWEST_STEP_S:
        lines.append(f"Discharges are logged every {covered.typical_step_s:.0f} s: log them every second.")
    return lines


def _temperature_advice(span: tuple[float, float] | None) -> list[str]:
    if span is None:
        return [
            "No temperature under load: log the cell's surface temperature, or give it with --temperature."
        ]
    low, high = span
    lines = []
    if low > _FREEZING_C:
        lines.append(f"Nothing below {low:.0f} °C: run a drive cycle at 0 °C or colder.")
    if low <= _COLD_C and high < _COLD_C + 5:
        lines.append(f"Nothing above {high:.0f} °C: run a drive cycle at 25 °C.")
    elif high < _HOT_C:
        lines.append(f"Nothing above {high:.0f} °C: run a drive cycle at 40 °C.")
    return lines


def _span(values: Array) -> tuple[float, float] | None:
    return (float(values.min()), float(values.max())) if len(values) else None
