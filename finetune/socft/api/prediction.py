"""Estimates for whole logs, a piece at a time."""

import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import Any, TypeGuard, TypeVar, cast

import numpy as np
import polars as pl

from socft.api.rows import CellRows, PackRows, for_input_rows
from socft.api.survey import Survey
from socft.api.voltages import voltages_of
from socft.deploy.readings import check_seedable
from socft.deploy.runtime import runtime_of
from socft.errors import LogError, ModelError, RangeWarning
from socft.logs import Log, ReadOptions, Source, read_logs
from socft.logs.chunks import read_chunks
from socft.logs.reader import only_log
from socft.logs.run import Array, Run
from socft.logs.sources import expand
from socft.store.model import StoredModel

SOH_LIMITS, SOH_JUMP = (0.2, 1.5), 0.03

Item = TypeVar("Item")


@dataclass
class Remarks:
    """What there is to say about one log, once its tables have been taken."""

    notes: list[str] = field(default_factory=list)  # the reader's repairs and assumptions
    out_of_range: list[str] = field(default_factory=list)


class Predictor:
    """A model with the choices of `socft predict`, which are checked before any log is read."""

    def __init__(
        self,
        model: StoredModel,
        options: ReadOptions,
        soh: float | StoredModel | None = None,
        history: bool = False,
        initial_soc: float | None = None,
    ) -> None:
        _check_choices(model, soh, history, initial_soc)
        self.model, self.soh, self.history, self.initial_soc = model, soh, history, initial_soc
        self.capacity_Ah = model.capacity_for(options.capacity_Ah)
        counts_on = model.config.task == "soc" and "status" in runtime_of(model).places
        self.options = replace(
            options, capacity_Ah=self.capacity_Ah, causal=True, keep_missing_voltage=counts_on
        )

    def tables(self, source: Source, remarks: Remarks) -> Iterator[pl.DataFrame]:
        """Consecutive parts of the answer for one file or frame."""
        if self.model.config.task == "soh":
            from socft.api.charges import charge_table

            pieces = self._pieces(source)
            yield charge_table(self.model, pieces, self.capacity_Ah, self.history, remarks)
            return
        survey, rows = Survey(), None
        for log in _ahead(self._pieces(source)):
            # Later pieces repeat the routine notes, but may find a fault of their own.
            notes = [note for note in log.notes if rows is None or "WARNING:" in note]
            remarks.notes += [note for note in notes if note not in remarks.notes]
            rows = rows or self._rows(log, remarks)
            run, soh = log.as_run(self.capacity_Ah), self._soh(log)
            run = replace(run, current_A=run.current_A / soh)
            survey.add(run)
            yield for_input_rows(_aged(rows, run, voltages_of(log), soh), log)
        remarks.out_of_range += survey.warnings(self.model.config.valid_range)

    def _pieces(self, source: Source) -> Iterator[Log]:
        """Pieces carry no labels, and the SOH of a row rests on every charge before it."""
        needs_labels = self.model.config.task == "voltage" and self.initial_soc is None
        if needs_labels or _is_model(self.soh):
            return iter([only_log(read_logs(source, self.options))])
        return read_chunks(source, self.options)

    def _rows(self, log: Log, remarks: Remarks) -> CellRows | PackRows:
        runtime, each_V = runtime_of(self.model), voltages_of(log)
        if each_V is None or self.model.config.task != "soc":
            return CellRows(runtime, self.initial_soc)
        if self.options.series > 1 and not runtime.places:
            # A stored model answers as it always has.
            remarks.notes.append(
                "With --series, this model reads the mean cell. Leave it out to see each cell."
            )
            return CellRows(runtime, self.initial_soc)
        return PackRows(runtime, self.initial_soc, each_V.shape[1], log.cell_voltages_V is not None)

    def _soh(self, log: Log) -> Array | float:
        """What the capacity is multiplied by, in each row."""
        if not _is_model(self.soh):
            return cast(float, self.soh or 1.0)
        from socft.api.charges import known_soh

        read = np.isfinite(log.voltage_V)
        soh = known_soh(self.soh, _only_rows(log, read), self.capacity_Ah)
        return soh[np.maximum(np.cumsum(read) - 1, 0)]


def predict(predictor: Predictor, source: Source) -> pl.DataFrame:
    """The whole answer for one log. What leaves the model's range is a `RangeWarning`."""
    found = expand(source, choices=predictor.options.columns)
    if len(found) != 1:
        raise LogError(f"predict takes one log, and this is {len(found)}. Call it for each.")
    remarks = Remarks()
    table = pl.concat(predictor.tables(found[0], remarks))
    for sentence in remarks.out_of_range:
        warnings.warn(sentence, RangeWarning, stacklevel=3)
    for sentence in remarks.notes:
        if "WARNING:" in sentence:
            warnings.warn(sentence.replace("WARNING: ", ""), stacklevel=3)
    return table


def _is_model(soh: float | StoredModel | None) -> TypeGuard[StoredModel]:
    return hasattr(soh, "config")


def _ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, each made in a thread while the one before is used."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def _aged(rows: CellRows | PackRows, run: Run, each_V: Array | None, soh: Array | float) -> pl.DataFrame:
    """The fade that the network had learned before the SOH jumped would otherwise be counted twice."""
    jumps = np.flatnonzero(np.abs(np.diff(np.atleast_1d(soh))) > SOH_JUMP) + 1
    tables = []
    for start, stop in pairwise([0, *jumps, len(run)]):
        if start:
            rows.learn_afresh()
        tables.append(
            rows.through(run.rows(slice(start, stop)), None if each_V is None else each_V[start:stop])
        )
    table = pl.concat(tables)
    if "capacity_Ah" not in table.columns or np.all(soh == 1):
        return table
    return table.with_columns(capacity_Ah=(table["capacity_Ah"].to_numpy() * soh).astype(np.float32))


def _only_rows(log: Log, kept: Array) -> Log:
    if kept.all():
        return log
    columns = {column.name: getattr(log, column.name) for column in fields(log) if column.name != "row_map"}
    cut: dict[str, Any] = {name: x[kept] for name, x in columns.items() if isinstance(x, np.ndarray)}
    return replace(log, **cut, row_map=np.arange(kept.sum()))


def _check_initial_soc(model: StoredModel, initial_soc: float) -> None:
    if model.config.task == "soh":
        raise ModelError(
            f"--initial-soc is for SOC and voltage models. {model.name} needs none, so leave it out."
        )
    if not 0 <= initial_soc <= 1:
        raise LogError(
            f"--initial-soc is a fraction from 0 to 1, and {initial_soc:g} is not. Pass 0.8 for 80 %."
        )
    if model.config.task == "soc":
        check_seedable(runtime_of(model), "--initial-soc")


def _check_choices(
    model: StoredModel, soh: float | StoredModel | None, history: bool, initial_soc: float | None
) -> None:
    task = model.config.task
    if history and task != "soh":
        raise ModelError(f"--history pools the charges of an SOH model, and {model.name} estimates {task}.")
    if initial_soc is not None:
        _check_initial_soc(model, initial_soc)
    if soh is not None and task == "soh":
        raise ModelError(
            f"--soh gives an aged capacity to an SOC or voltage model, and {model.name} is neither."
        )
    if _is_model(soh):
        if soh.config.task != "soh":
            raise ModelError(
                f"--soh takes a number or an SOH model, and {soh.name} estimates {soh.config.task}."
            )
        if task != "soc":
            raise ModelError("With a voltage model, --soh takes a number. Get it from 'socft predict' first.")
    elif soh is not None and not SOH_LIMITS[0] <= cast(float, soh) <= SOH_LIMITS[1]:
        raise ModelError(
            f"--soh is a fraction of the capacity, and {soh:g} is not likely. Pass 0.85 for 85 %."
        )
