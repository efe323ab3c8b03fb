"""The parts of an evaluation record that describe its data, its split and its limits."""

from collections.abc import Sequence

import numpy as np

from socft.learning.evaluation.scoring import ambient_C, grouped
from socft.learning.task import Task
from socft.logs import split
from socft.logs.run import CellData, Run
from socft_cards.record import DataSource, Evaluation, Fold, RunSummary, Split, ValidRange

NARROW_RANGE_K = 15


def sources_of_tests(test: CellData) -> list[DataSource]:
    return [source.model_copy(update={"use": "test"}) for source in test.sources]


def log_arguments(data: CellData) -> list[str]:
    """How a command names these logs: by their file names, or by the Hub dataset that held them."""
    names = [source.name for source in data.sources if not source.repo]
    datasets = (f"hf://datasets/{each.repo}@{each.revision or 'main'}" for each in data.sources if each.repo)
    return [*names, *dict.fromkeys(datasets)]


def already_seen(evaluation: Evaluation, *parts: CellData | None) -> str:
    """The names of those logs that the model with this record was trained on."""
    trained = {source.sha256 for source in evaluation.data if source.use != "test"}
    sources = [source for part in parts if part for source in part.sources]
    return ", ".join(source.name for source in sources if source.sha256 and source.sha256 in trained)


def run_summaries(runs: Sequence[Run], task: Task) -> list[RunSummary]:
    """A line for each unit of the split: a cell's life has hundreds of runs, which no card should list."""
    return [
        RunSummary(
            name=name,
            hours=round(sum(run.hours for run in members), 3),
            temperature_C=float(np.median([ambient_C(run) for run in members])),
        )
        for name, members in _units(runs, task).items()
    ]


def tested_split(task: Task, whole: split.Fold, description: str) -> Split:
    return Split(kind="test logs", description=description, folds=[_named(whole, task)])


def describe_split(
    task: Task, whole: split.Fold, folds: Sequence[split.Fold], *, searched: bool, drafts: bool
) -> Split:
    unit, blocks = task.split_by, folds[0].interleaved
    how = f"interleaved blocks of the one {unit}" if blocks else f"whole {unit}s"
    if whole.test:
        return tested_split(
            task,
            whole,
            "Every method was fitted on the training logs and scored on the test logs, which served for "
            f"nothing else. The interval was calibrated by holding out {how} of the training logs.",
        )
    sentences = [
        f"Cross-validation in {len(folds)} folds, holding out {how}.",
        "The saved model was then fitted on all the data.",
        "Each fold's coverage is that of an interval calibrated on the other folds.",
    ]
    if drafts:
        sentences.append("To save time, the adapted folds had a shorter training than it.")
    if blocks:
        sentences.append(f"The figures are optimistic: they say little about another {unit}.")
    if searched:
        sentences.append(
            "The settings were searched on these same logs, which flatters them; --test does not."
        )
    return Split(
        kind="interleaved blocks" if blocks else "by cell" if unit == "cell" else "by run",
        description=" ".join(sentences),
        optimistic=blocks or searched,
        folds=[] if blocks else [_named(fold, task) for fold in folds],
    )


def limits(runs: Sequence[Run], task: Task, valid: ValidRange) -> list[str]:
    low_C, high_C = valid.temperature_C
    found = []
    if high_C - low_C < NARROW_RANGE_K:
        found.append(
            f"It has seen this cell only from {low_C:.0f} to {high_C:.0f} °C. At other temperatures it "
            "relies on its pretraining, and its interval widens by a rule not measured on this cell."
        )
    if task.split_by == "run":
        found.append("It describes the cell at the age and the capacity that it had in these logs.")
    elif len(_units(runs, task)) == 1:
        found.append("It has seen one cell of this type, so it knows nothing of how such cells differ.")
    return found + task.limits(runs)


def _named(fold: split.Fold, task: Task) -> Fold:
    return Fold(train=list(_units(fold.train, task)), test=list(_units(fold.test, task)))


def _units(runs: Sequence[Run], task: Task) -> dict[str, list[Run]]:
    return grouped(runs, lambda run: run.cell if task.split_by == "cell" else run.name)
