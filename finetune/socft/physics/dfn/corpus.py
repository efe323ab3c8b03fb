"""Runs a plan of tests on a DFN cell. Each finished run is cached, so an interrupted corpus resumes."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import polars as pl

from socft.logs.run import Run
from socft.physics.dataset import as_run, as_table
from socft.physics.dfn.cycler import Cycler
from socft.physics.dfn.parameter_sets import Cell, cell_named, import_pybamm
from socft.physics.dfn.protocols import PROTOCOLS, Plan, Trial
from socft.physics.dfn.solver import SolveError
from socft.support.cache import cache_folder, fingerprint, whole_file
from socft.support.parallel import finished_jobs
from socft.support.progress import note, progress
from socft_cards.record import DataSource

# Raise this with any change to the cells, the solver or the protocols: it retires the cached runs.
PHYSICS_VERSION = 1
BPX_VERSION = 2  # likewise, for a change that touches BPX files alone
SPLITS = {"designed": "train", "hppc": "validation", "drive": "test"}


@dataclass(frozen=True)
class Corpus:
    """Azkue's splits: the designed profile trains, HPPC validates and the drives test."""

    cell: Cell
    splits: dict[str, list[Run]]
    failures: dict[str, str]  # run: why it has no result

    def runs(self) -> Iterator[Run]:
        for runs in self.splits.values():
            yield from runs

    def source(self) -> DataSource:
        hours = round(sum(run.hours for run in self.runs()), 1)
        return DataSource(
            name=f"DFN runs of {self.cell.name}", simulated=True, credit=self.cell.credit, hours=hours
        )


def simulate(name: str, plan: Plan, scheduler: str | None = None) -> Corpus:
    """The plan's runs on a named cell or a BPX file. Only those that are not in the cache are solved."""
    cell, trials = cell_named(name), plan.trials()
    runs = {trial.name: run for trial in trials if (run := _cached(cell, trial)) is not None}
    missing, failures = [trial for trial in trials if trial.name not in runs], {}
    for trial, answer in _solved(cell, missing, scheduler):
        if isinstance(answer, str):
            failures[trial.name] = answer
            note(f"{cell.name}, {trial.name} failed: {answer}.")
        else:
            with whole_file(_cache_path(cell, trial)) as draft:
                answer.write_parquet(draft)
            runs[trial.name] = as_run(answer)
    splits: dict[str, list[Run]] = {}
    for trial in trials:
        if trial.name in runs:
            splits.setdefault(SPLITS[trial.protocol], []).append(runs[trial.name])
    return Corpus(cell, splits, dict(sorted(failures.items())))


def _solved(
    cell: Cell, trials: Sequence[Trial], scheduler: str | None
) -> Iterator[tuple[Trial, pl.DataFrame | str]]:
    if not trials:
        return
    answers = finished_jobs(solve, [(cell, trial) for trial in trials], scheduler)
    with progress(f"Simulating {cell.name}", len(trials)) as advance, closing(answers):
        for index, answer in answers:
            yield trials[index], answer
            advance()


def solve(job: tuple[Cell, Trial]) -> pl.DataFrame | str:
    """The run's table, or why the solver gave up."""
    cell, trial = job
    try:
        cycler = Cycler(cell, trial.ambient_C)
        PROTOCOLS[trial.protocol](cycler, **trial.arguments)
    except SolveError as error:
        return str(error)
    run = cycler.run(trial.name)
    return as_table(run) if len(run) > 1 else "the cell cannot carry the first load within its voltage limits"


def _cache_path(cell: Cell, trial: Trial) -> Path:
    try:
        pybamm_version = version("pybamm")
    except PackageNotFoundError:
        pybamm_version = import_pybamm().__version__
    ours = PHYSICS_VERSION if cell.bpx is None else (PHYSICS_VERSION, BPX_VERSION)
    key = fingerprint(ours, pybamm_version, cell, trial)
    return cache_folder("simulations") / f"{key[:32]}.parquet"


def _cached(cell: Cell, trial: Trial) -> Run | None:
    try:
        return as_run(pl.read_parquet(_cache_path(cell, trial), glob=False))
    except (OSError, pl.exceptions.PolarsError):
        return None  # a damaged file is simulated again
