"""Estimates for whole logs, a piece at a time."""

import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TypeGuard, TypeVar, cast

import numpy as np
import polars as pl

from socft.api.survey import Survey
from socft.deploy.runtime import Estimates, runtime_of, samples_of
from socft.deploy.signature import estimate_names
from socft.errors import LogError, ModelError, RangeWarning
from socft.logs import Log, ReadOptions, Source, read_logs
from socft.logs.chunks import read_chunks
from socft.logs.run import GAP_S, Array, Run
from socft.logs.sources import expand
from socft.store.model import StoredModel

SOH_LIMITS = (0.2, 1.5)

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
        self.options = replace(options, capacity_Ah=self.capacity_Ah, causal=True)

    def tables(self, source: Source, remarks: Remarks) -> Iterator[pl.DataFrame]:
        """Consecutive parts of the answer for one file or frame."""
        if self.model.config.task == "soh":
            from socft.api.charges import charge_table

            pieces = self._pieces(source)
            yield charge_table(self.model, pieces, self.capacity_Ah, self.history, remarks)
            return
        survey, progress = Survey(), _Progress(self)
        for number, log in enumerate(_ahead(self._pieces(source))):
            if number == 0:
                remarks.notes += log.notes
            run = self._run(log)
            survey.add(run)
            yield _table(self.model, log, progress.through(run))
        remarks.out_of_range += survey.warnings(self.model.config.valid_range)

    def _pieces(self, source: Source) -> Iterator[Log]:
        """Pieces carry no labels, and the SOH of a row rests on every charge before it."""
        needs_labels = self.model.config.task == "voltage" and self.initial_soc is None
        if needs_labels or _is_model(self.soh):
            return iter(read_logs(source, self.options))
        return read_chunks(source, self.options)

    def _run(self, log: Log) -> Run:
        run = log.as_run(self.capacity_Ah)
        if _is_model(self.soh):
            from socft.api.charges import known_soh

            return replace(run, current_A=run.current_A / known_soh(self.soh, log, self.capacity_Ah))
        return replace(run, capacity_Ah=self.capacity_Ah * cast(float, self.soh or 1))


class _Progress:
    """Where the estimator has got to in one log."""

    def __init__(self, predictor: Predictor) -> None:
        self.runtime, self.initial_soc = runtime_of(predictor.model), predictor.initial_soc
        self.state = self.runtime.cold_state()
        self.last: Run | None = None
        self.told_soc = np.nan

    def through(self, run: Run) -> Estimates:
        config, first_step_s = self.runtime.config, run.time_s[0] - (self.last or run).time_s[0]
        if config.task == "voltage":
            run = self._with_soc(run, first_step_s)
        samples = samples_of(run, config)
        samples[0][0] = first_step_s
        if config.sizes.get("inputs") == "power":
            self._keep_told_soc(samples[1])
        self.last = run.rows(np.array([-1]))
        estimates, self.state = self.runtime.resume(self.state, samples, run.capacity_Ah)
        return estimates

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


def _table(model: StoredModel, log: Log, estimates: Estimates) -> pl.DataFrame:
    columns = {"time_s": log.time_s} | dict(zip(estimate_names(model.config), estimates, strict=True))
    table = pl.DataFrame(columns)
    every_row_kept = len(log.row_map) == len(log) and log.row_map[0] == 0
    return table if every_row_kept else table[log.row_map]


def _check_choices(
    model: StoredModel, soh: float | StoredModel | None, history: bool, initial_soc: float | None
) -> None:
    task = model.config.task
    if history and task != "soh":
        raise ModelError(f"--history pools the charges of an SOH model, and {model.name} estimates {task}.")
    if initial_soc is not None and task != "voltage":
        raise ModelError(f"--initial-soc is for voltage models. {model.name} needs none, so leave it out.")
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
