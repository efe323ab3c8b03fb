"""Builds the catalogue: a model of each public cell, adapted as a user's would be."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from socft.api.adaptation import Adaptation
from socft.api.labelled import Labelled
from socft.api.model import Model, load
from socft.api.pretraining.entries import Entry, entries
from socft.api.pretraining.sources import Context
from socft.api.request import Request
from socft.errors import SocftError
from socft.logs.public import public_runs, without_recharges
from socft.logs.run import CellData, Run
from socft.registry import task_named
from socft.soh.public import public_charges
from socft.store.folder import check_destination
from socft.support.progress import note

CATALOGUE = "catalogue"


def models_named(name: str) -> dict[str, tuple[str, Entry]]:
    """The task and the entry of one model, of a task's (`soc-catalogue`), or of all."""
    every = {f"{task}-{entry.folder}": (task, entry) for entry in entries() for task in entry.tasks}
    return {own: found for own, found in every.items() if name in (own, CATALOGUE, f"{found[0]}-{CATALOGUE}")}


def build(
    models: dict[str, tuple[str, Entry]],
    data: Path | None,
    out: Path,
    scheduler: str | None,
    *,
    overwrite: bool,
) -> Iterator[Model]:
    """Writes each into its own folder in `out`."""
    for name, (_, entry) in models.items():
        check_destination(out / name, overwrite=overwrite)
        Context(0, data=data).public_set(entry.folder)
    for name, (task, entry) in models.items():
        note(f"Adapting {name}")
        logs = split_of(task, entry, Context(0, data=data).public_set(entry.folder))
        request = Request(name, chemistry=entry.chemistry, compare=False, scheduler=scheduler)
        base = load(task_named(task).default_base)
        stored = Adaptation(base, logs, request, load).run()
        record = stored.evaluation
        hours = sum(run.hours for run in logs.train.runs)
        facts = {
            "summary": f"{entry.cell}: {base.name}, adapted on {hours:.0f} hours "
            "of public measurements. Ready to use, or to adapt to your own cells of this type.",
            "maker": entry.maker,
            "command": f"socft pretrain {name} --data FOLDER",
            "limits": [*entry.limits, *record.limits],
            "traces": record.traces[-1:],  # the worst case, which keeps the package small
        }
        model = Model(replace(stored, evaluation=record.model_copy(update=facts)), name)
        model.save(out / name, overwrite=overwrite)
        yield model


def split_of(task: str, entry: Entry, folder: Path) -> Labelled:
    """The entry's runs to adapt on, and those to score on."""
    found = public_charges(folder, ["*"], 0.6) if task == "soh" else without_recharges(public_runs(folder))
    runs = [replace(run, voltage_V=run.voltage_V / entry.series) for run in found.runs]

    def matching(pattern: str) -> list[Run]:
        return [run for run in runs if re.fullmatch(pattern, run.cell if task == "soh" else run.name)]

    def data(chosen: Sequence[Run], use: str) -> CellData:
        if not chosen:
            raise SocftError(
                f"{folder} lacks the runs that {task}-{entry.folder} needs for {use}. Check --data."
            )
        facts = {"use": use, "sha256": None, "hours": sum(run.hours for run in chosen)}
        return CellData(
            chosen, found.capacity_Ah, [x.model_copy(update=facts) for x in found.sources], found.assumptions
        )

    test = matching(entry.test)
    return Labelled(
        data([run for run in matching(entry.train) if run not in test], "training"), data(test, "test")
    )
