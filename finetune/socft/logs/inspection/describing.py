"""An inspection as text for a terminal."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from socft.logs.cleaning.clock import counted
from socft.logs.inspection.report import Inspection
from socft.logs.run import Array

_BARS = "▁▂▃▄▅▆▇█"
_PLOT_WIDTH = 72
_LISTED = 12
_ORDER = ("time", "step_time", "voltage", "current", "temperature")


def describe(inspection: Inspection, more_advice: Sequence[str] = ()) -> str:
    report = inspection.report()
    lines: list[str] = []
    for log, facts in zip(inspection.logs, report["logs"], strict=True):
        lines += _log_lines(facts)
        signals = log.voltage_V, log.current_A, log.temperature_C, inspection.soc(log)
        for label, values in zip(("voltage", "current", "temperature", "SOC"), signals, strict=True):
            if values is not None and np.isfinite(values).any():
                lines.append(f"  {label:<12}{_sparkline(log.time_s, values)}")
        lines.append("")
    lines += (
        _label_lines(report["labels"]) if report["labels"] else ["No SOC labels", f"  {report['problem']}"]
    )
    lines += ["", "Coverage", *_coverage_lines(report["coverage"])]
    if advice := [*report["advice"], *more_advice]:
        lines += ["", "Next tests", *(f"  - {line}" for line in advice)]
    # Names come from the user's files, and must not steer their terminal.
    return "\n".join("".join(char if char.isprintable() else "?" for char in line) for line in lines)


def _log_lines(log: dict[str, Any]) -> Iterator[str]:
    yield f"{log['name']}: {counted(log['rows'], 'row')}, {_duration(log['duration_s'])}"
    ranges = {
        "voltage": f"{log['voltage_min_V']:.3f} to {log['voltage_max_V']:.3f} V",
        "current": f"{log['current_min_A']:.4g} to {log['current_max_A']:.4g} A",
    }
    if log["temperature_min_C"] is not None:
        ranges["temperature"] = f"{log['temperature_min_C']:.1f} to {log['temperature_max_C']:.1f} °C"
    signals = sorted(
        log["columns"], key=lambda signal: _ORDER.index(signal) if signal in _ORDER else len(_ORDER)
    )
    yield from _table(
        [("Signal", "Column", "Unit", "Range")]
        + [(name, *log["columns"][name].values(), ranges.get(name, "")) for name in signals]
    )
    charge = f"  Charged {log['charged_Ah']:.4g} Ah and discharged {log['discharged_Ah']:.4g} Ah"
    if log["counter_charged_Ah"] is not None:
        charge += f"; the counter says {log['counter_charged_Ah']:.4g} and {log['counter_discharged_Ah']:.4g}"
    yield charge + "."
    yield from (f"  - {note}" for note in log["notes"] or ["Nothing needed repair."])


def _label_lines(labels: dict[str, Any]) -> Iterator[str]:
    yield "SOC labels"
    yield from (f"  - {line}" for line in labels["assumptions"])
    anchors = [
        (anchor["reason"], anchor["log"], _duration(anchor["time_s"]), f"{anchor['soc']:.0%}")
        for anchor in labels["anchors"]
    ]
    if anchors:
        yield from ["", *_table([("Anchor", "Log", "At", "SOC"), *anchors], _LISTED)]
    runs = [
        (
            run["name"],
            _duration(run["start_s"]),
            _duration(run["end_s"] - run["start_s"]),
            "" if run["temperature_C"] is None else f"{run['temperature_C']:z.0f} °C",
            *(f"{run[key]:z.1%}" for key in ("soc_start", "soc_min", "soc_end")),
        )
        for run in labels["runs"]
    ]
    yield from ["", *_table([("Run", "From", "Lasts", "At", "First SOC", "Lowest", "Last"), *runs], _LISTED)]


def _coverage_lines(covered: dict[str, Any]) -> Iterator[str]:
    yield "  " + ", ".join(
        f"{covered[f'{kind}_hours']:.1f} h of {kind}" for kind in ("discharge", "charge", "rest")
    )
    if covered["c_rate"]:
        yield "  {:.2f}C to {:.2f}C".format(*covered["c_rate"])
    bands = [
        f"{hours:.1f} h at {band} °C"
        for band, hours in covered["hours_by_temperature_C"].items()
        if hours > 0.05
    ]
    if bands:
        yield f"  Under load: {', '.join(bands)}"


def _table(rows: Sequence[Sequence[str]], most: int = 100) -> Iterator[str]:
    shown = rows[: most + 1]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    for row in shown:
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
    if len(rows) > len(shown):
        yield f"  and {len(rows) - len(shown)} more, which --json lists"


def _duration(seconds: float) -> str:
    return f"{seconds / 3600:.2f} h" if seconds >= 600 else f"{seconds:.0f} s"


def _sparkline(time_s: Array, values: Array) -> str:
    """The mean over each stretch of time, as a bar. A stretch without rows is left blank."""
    known = np.isfinite(values)
    width = min(_PLOT_WIDTH, len(time_s))
    place = ((time_s - time_s[0]) / (np.ptp(time_s) or 1) * (width - 1e-6)).astype(int)[known]
    counts = np.bincount(place, minlength=width)
    means = np.bincount(place, values[known], width)[counts > 0] / counts[counts > 0]
    levels = iter(np.round(7 * (means - means.min()) / max(np.ptp(means), 1e-9)).astype(int))
    return "".join(_BARS[next(levels)] if count else " " for count in counts)
