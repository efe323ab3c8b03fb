"""The columns that `predict` gives for each row of a log, which arrives a piece at a time."""

from dataclasses import replace

import numpy as np
import polars as pl

from socft.deploy.pack import Pack, PackReadings
from socft.deploy.readings import (
    PACK_SEED_SPREAD,
    SEED_SPREAD,
    SKIPPED,
    Readings,
    readings_of,
    seed,
)
from socft.deploy.runtime import Runtime, samples_of
from socft.deploy.signature import STATUSES, estimate_names
from socft.logs import Log
from socft.logs.run import GAP_S, Array, Run

STATUS_WORDS = pl.Series("status", STATUSES, pl.Enum(STATUSES))
DEVIATIONS_IN_90 = 1.645
READINGS_AT_ONCE = 1 << 20


class CellRows:
    """Where the estimator has got to in one cell's log."""

    def __init__(self, runtime: Runtime, initial_soc: float | None) -> None:
        self.runtime, self.initial_soc, self.state = runtime, initial_soc, runtime.cold_state()
        self.last: Run | None = None
        self.told_soc, self.estimate = np.nan, np.full((3, 1), np.nan)
        if initial_soc is not None and runtime.config.task == "soc":
            seed(runtime, self.state, initial_soc, SEED_SPREAD)

    def through(self, run: Run, each_V: Array | None) -> pl.DataFrame:
        config, first_step_s = self.runtime.config, run.time_s[0] - (self.last or run).time_s[0]
        if config.task == "voltage":
            run = self._with_soc(run, first_step_s)
        samples = samples_of(run, config)
        samples[0][0] = first_step_s
        if config.sizes.get("inputs") == "power":
            self._keep_told_soc(samples[1])
        self.last = run.rows(np.array([-1]))
        estimates, self.state = self.runtime.resume(self.state, samples, run.capacity_Ah)
        self.estimate = np.array([part[-1:] for part in estimates])
        return _table(self.runtime, run.time_s, readings_of(estimates, samples, run.capacity_Ah, config))

    def learn_afresh(self) -> None:
        """Keep the SOC, and forget the capacity and the offset."""
        if self.runtime.places:
            self.state = self.runtime.cold_state()
            seed(self.runtime, self.state, *_as_seed(self.estimate))

    def _with_soc(self, run: Run, first_step_s: float) -> Run:
        from socft.voltage.task import with_soc

        if self.last is None or self.last.soc is None:
            return with_soc(run, self.initial_soc)
        charged_Ah = run.charged_Ah() + run.current_A[0] * first_step_s * (first_step_s <= GAP_S) / 3600
        return replace(run, soc=self.last.soc[0] + charged_Ah / run.capacity_Ah)

    def _keep_told_soc(self, soc: Array) -> None:
        """A model of power counts on from the SOC that it was first told, which a new piece must keep."""
        if self.last is not None:
            soc[np.logical_and.accumulate(soc == soc[0])] = self.told_soc
        self.told_soc = soc[-1]


class PackRows:
    """The same for a log of each cell's voltage, or of the lowest and the highest."""

    def __init__(self, runtime: Runtime, initial_soc: float | None, cells: int, is_numbered: bool) -> None:
        self.runtime, self.pack, self.is_numbered = runtime, Pack(runtime, cells), is_numbered
        self.last_s: float | None = None
        self.estimate = np.full((3, cells), np.nan)
        if initial_soc is not None:
            self.pack.seed(np.full(cells, initial_soc), np.full(cells, PACK_SEED_SPREAD))

    def through(self, run: Run, each_V: Array | None) -> pl.DataFrame:
        assert each_V is not None
        step_s = np.diff(run.time_s, prepend=run.time_s[0] if self.last_s is None else self.last_s)
        self.last_s, length, parts = run.time_s[-1], READINGS_AT_ONCE // each_V.shape[1], []
        for rows in (slice(start, start + length) for start in range(0, len(run), length)):
            samples = [signal[rows] for signal in (step_s, each_V, run.current_A, run.temperature_C)]
            readings = self.pack.advance(samples, run.capacity_Ah)
            more = _pack_columns(readings, self.is_numbered)
            parts.append(_table(self.runtime, run.time_s[rows], readings).with_columns(more))
            self.estimate = np.array([part[-1] for part in readings.cells[:3]])
        return pl.concat(parts)

    def learn_afresh(self) -> None:
        if self.runtime.places:
            self.pack = Pack(self.runtime, len(self.pack.state))
            self.pack.seed(*_as_seed(self.estimate))


def for_input_rows(table: pl.DataFrame, log: Log) -> pl.DataFrame:
    """A row that the reader dropped repeats the answer before it, and says so."""
    if len(log.row_map) == len(log) and log.row_map[0] == 0 and (np.diff(log.row_map) == 1).all():
        return table
    dropped = np.ones(len(log.row_map), bool)
    dropped[np.unique(log.row_map, return_index=True)[1]] = False
    table = table[log.row_map]
    codes = np.where(dropped, SKIPPED, table["status"].to_physical().to_numpy())
    return table.with_columns(STATUS_WORDS.gather(codes))


def _as_seed(estimate: Array) -> tuple[Array, Array]:
    value, low, high = estimate
    return value, np.maximum(np.maximum(high - value, value - low) / DEVIATIONS_IN_90, SEED_SPREAD)


def _table(runtime: Runtime, time_s: Array, readings: Readings | PackReadings) -> pl.DataFrame:
    columns = {"time_s": time_s, **dict(zip(estimate_names(runtime.config), readings, strict=False))}
    table = pl.DataFrame(columns).with_columns(STATUS_WORDS.gather(readings.status))
    return table.with_columns(capacity_Ah=readings.capacity_Ah) if runtime.config.task == "soc" else table


def _pack_columns(readings: PackReadings, is_numbered: bool) -> list[pl.Series]:
    """Cells count from 1. The lowest and highest voltage do not say which cells they are."""
    columns = []
    for name, values in readings.figures().items():
        if name.endswith("_cell"):
            columns.append(pl.Series(name, (values + 1) * is_numbered, pl.Int32).replace(0, None))
        else:
            columns.append(pl.Series(name, values))
    each = enumerate(readings.cells.value.T if is_numbered else [], 1)
    return columns + [pl.Series(f"soc_cell{number}", values) for number, values in each]
