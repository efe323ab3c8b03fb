"""Where a cell's capacity was measured: in a table, or by the full discharges of its log."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs import Log
from socft.logs.run import GAP_S, Array, Run
from socft.soh.charges import LEAST_C_RATE, charging_spans

# No chemistry is empty above this share of its top voltage: 3.28 V of 4.2, and 2.8 V of 3.6.
EMPTY_SHARE = 0.78
TABLE_ADVICE = (
    "It needs capacity_Ah, and cycle or time_s; with several logs, also cell (the log's file name)."
)


class Checkups(NamedTuple):
    at: Array
    values: Array
    by_cycle: bool = False  # `at` is a cycle number, not the log's time


class _Discharge(NamedTuple):
    charge_began_s: float
    capacity_Ah: float
    top_V: float
    last_charging_A: float
    bottom_V: float
    current_A: float


def full_discharges(life: Run) -> Checkups:
    """The discharges that are comparable: from full to empty, after the usual charge, at the usual rate."""
    found = _discharges(life)
    deep = [each for each in found if each.bottom_V <= EMPTY_SHARE * each.top_V]
    if not deep:
        return Checkups(np.zeros(0), np.zeros(0))
    began_s, capacity_Ah, top_V, last_charging_A, bottom_V, current_A = np.array(deep).T
    usual = _Discharge(*np.quantile(deep, 0.5, axis=0, method="lower"))
    comparable = (
        (top_V >= np.quantile(top_V, 0.9) - 0.03)
        & (last_charging_A <= 2 * usual.last_charging_A + 0.02 * life.capacity_Ah)
        & (np.abs(bottom_V - usual.bottom_V) <= 0.12)
        & (np.abs(current_A / usual.current_A - 1) <= 0.25)
    )
    return Checkups(began_s[comparable], capacity_Ah[comparable])


def _discharges(life: Run) -> list[_Discharge]:
    """What follows each real charge. Braking, pulses and a top-up after a rest do not start a new one."""
    charged_Ah, found = life.charged_Ah(), []
    spans = charging_spans(life)
    starts = [rows.start for rows in spans if np.ptp(charged_Ah[rows]) >= 0.1 * life.capacity_Ah]
    for start, stop in zip(starts, [*starts[1:], len(life)], strict=False):
        full = start + int(charged_Ah[start:stop].argmax())
        empty = full + int(charged_Ah[full:stop].argmin())
        part = life.rows(slice(full, empty + 1))
        loaded = part.c_rate < -LEAST_C_RATE
        capacity_Ah = charged_Ah[full] - charged_Ah[empty]
        # Charge that left during a gap in the log was not counted.
        has_gap = np.any(loaded[1:] & loaded[:-1] & (part.step_s[1:] > GAP_S))
        if capacity_Ah >= 0.1 * life.capacity_Ah and loaded.any() and not has_gap:
            charge = life.rows(slice(start, full + 1))
            last_A = charge.current_A[charge.c_rate > LEAST_C_RATE][-1]
            mean_A = 3600 * capacity_Ah / part.step_s[loaded].sum()
            limits = charge.voltage_V.max(), last_A, part.voltage_V.min()
            found.append(_Discharge(life.time_s[start], capacity_Ah, *limits, mean_A))
    return found


def table_checkups(path: Path, logs: Sequence[Log]) -> list[Checkups]:
    """Each log's rows of a CSV table of capacities."""
    table = _read_table(path)
    key = next((name for name in ("cycle", "time_s") if name in table.columns), None)
    if key is None or "capacity_Ah" not in table.columns or (len(logs) > 1 and "cell" not in table.columns):
        raise LogError(f"{path.name} has the columns {', '.join(table.columns)}. {TABLE_ADVICE}")
    return [_rows_of(log, table, key, path.name) for log in logs]


def _read_table(path: Path) -> pl.DataFrame:
    try:
        table = pl.read_csv(path.read_bytes(), infer_schema=False)
    except OSError as error:
        raise LogError(f"{path} cannot be read ({error.strerror}). Check --checkups.") from error
    except pl.exceptions.PolarsError as error:
        raise LogError(f"{path.name} is not a CSV table. {TABLE_ADVICE}") from error
    return table.select(pl.all().str.strip_chars()).rename(str.strip)


def _rows_of(log: Log, table: pl.DataFrame, key: str, table_name: str) -> Checkups:
    if "cell" in table.columns:
        table = table.filter(
            pl.col("cell").is_in([log.name, Path(log.name).stem, log.name.partition(".")[0]])
        )
    table = table.select(key, "capacity_Ah").filter(pl.col("capacity_Ah").str.len_chars() > 0)
    if table.is_empty():
        raise LogError(f"{table_name} has no row for the cell '{Path(log.name).stem}'. {TABLE_ADVICE}")
    at, capacity_Ah = table.cast(pl.Float64, strict=False).sort(key).to_numpy().T
    if not (np.isfinite(at) & np.isfinite(capacity_Ah) & (capacity_Ah > 0)).all():
        raise LogError(f"{table_name}: every {key} must be a number, and every capacity_Ah a positive one.")
    if key == "cycle" and log.cycle is None:
        raise LogError(
            f"{table_name} counts cycles, but {log.name} has no cycle column. Name it with "
            "--column cycle=NAME, or give the table a time_s column instead."
        )
    return Checkups(at, capacity_Ah, by_cycle=key == "cycle")
