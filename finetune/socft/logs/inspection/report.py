"""Everything that `socft inspect` says about a set of logs, as plain data."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from socft.errors import LogError
from socft.logs.cleaning.plausibility import PackLog, check_plausible
from socft.logs.inspection.coverage import advice, coverage
from socft.logs.labels.soc import Labels, Stretch, find_labels
from socft.logs.log import Log, ReadOptions
from socft.logs.reader import read_unchecked
from socft.logs.run import GAP_S, Array
from socft.logs.sources import Source

FORMAT_VERSION = 1
_SUMMED = ("rows", "duration_s", "charged_Ah", "discharged_Ah")


@dataclass(frozen=True)
class Inspection:
    logs: list[Log]
    labels: Labels | None
    problem: str | None  # why there are no labels
    capacity_Ah: float | None

    def soc(self, log: Log) -> Array:
        """A log's labels, NaN where it has none."""
        soc = np.full(len(log), np.nan)
        for run in self.labels.runs.values() if self.labels else ():
            if run.log is log:
                soc[run.rows] = run.soc
        return soc

    def report(self) -> dict[str, Any]:
        logs = [_log_report(log) for log in self.logs]
        covered = coverage(self.logs, self.labels, self.capacity_Ah)
        return {
            "format_version": FORMAT_VERSION,
            **{key: sum(log[key] for log in logs) for key in _SUMMED},
            **{key: min(log[key] for log in logs) for key in ("voltage_min_V", "current_min_A")},
            **{key: max(log[key] for log in logs) for key in ("voltage_max_V", "current_max_A")},
            "logs": logs,
            "labels": self.labels and _labels_report(self.labels),
            "problem": self.problem,
            "coverage": asdict(covered),
            "advice": advice(covered, self.labels),
        }


def inspect(
    sources: Source | Sequence[Source], options: ReadOptions, initial_soc: float | None
) -> Inspection:
    logs = read_unchecked(sources, options)
    try:
        for log in logs:
            check_plausible(log, options)
    except PackLog as error:
        return Inspection(logs, None, str(error), None)
    try:
        labels = find_labels(logs, options.capacity_Ah, initial_soc)
    except LogError as error:
        return Inspection(logs, None, str(error), options.capacity_Ah)
    return Inspection(logs, labels, None, labels.capacity_Ah)


def _log_report(log: Log) -> dict[str, Any]:
    charged_Ah, discharged_Ah = _throughput_Ah(log)
    counted = None if log.counter_Ah is None else np.diff(log.counter_Ah)
    return {
        "name": log.name,
        "sha256": log.sha256,
        "part": log.part or None,
        "series": log.series,
        "rows": len(log.row_map),
        "rows_used": len(log),
        "duration_s": float(log.time_s[-1] - log.time_s[0]),
        "voltage_min_V": float(log.voltage_V.min()),
        "voltage_max_V": float(log.voltage_V.max()),
        "current_min_A": float(log.current_A.min()) + 0.0,
        "current_max_A": float(log.current_A.max()) + 0.0,
        "temperature_min_C": None if log.temperature_C is None else float(log.temperature_C.min()),
        "temperature_max_C": None if log.temperature_C is None else float(log.temperature_C.max()),
        "charged_Ah": charged_Ah,
        "discharged_Ah": discharged_Ah,
        "counter_charged_Ah": None if counted is None else float(np.maximum(counted, 0).sum()),
        "counter_discharged_Ah": None if counted is None else float(np.maximum(-counted, 0).sum()),
        "columns": {
            signal: {"column": choice.column, "unit": choice.unit} for signal, choice in log.columns.items()
        },
        "notes": log.notes,
    }


def _throughput_Ah(log: Log) -> tuple[float, float]:
    """Charge in and out by the trapezoid rule. A log with gaps has only its counter to bridge them."""
    step_s = np.diff(log.time_s)
    gaps = step_s > GAP_S
    totals = []
    for sign in (1, -1):
        flow_A = np.maximum(sign * log.current_A, 0)
        steps_Ah = np.where(gaps, 0, (flow_A[1:] + flow_A[:-1]) / 2 * step_s / 3600)
        if log.counter_Ah is not None and gaps.any():
            steps_Ah = np.maximum(sign * np.diff(log.counter_Ah), 0)
        totals.append(float(steps_Ah.sum()))
    return totals[0], totals[1]


def _labels_report(labels: Labels) -> dict[str, Any]:
    return {
        "capacity_Ah": labels.capacity_Ah,
        "assumptions": labels.assumptions,
        "anchors": [
            {"log": anchor.log, "time_s": anchor.time_s, "soc": anchor.soc, "reason": anchor.reason}
            for anchor in labels.anchors
        ],
        "runs": [_run_report(name, run, labels.capacity_Ah) for name, run in labels.runs.items()],
    }


def _run_report(name: str, run: Stretch, capacity_Ah: float) -> dict[str, Any]:
    log, time_s = run.log, run.log.time_s[run.rows]
    temperature_C = None
    if log.temperature_C is not None:
        discharging = log.current_A[run.rows] < 0
        temperature_C = float(
            np.median(log.temperature_C[run.rows][discharging if discharging.any() else ...])
        )
    return {
        "name": name,
        "capacity_Ah": capacity_Ah * run.capacity_share,
        "log": log.name,
        "start_s": float(time_s[0]),
        "end_s": float(time_s[-1]),
        "temperature_C": temperature_C,
        "soc_start": float(run.soc[0]),
        "soc_min": float(run.soc.min()),
        "soc_max": float(run.soc.max()),
        "soc_end": float(run.soc[-1]),
    }
