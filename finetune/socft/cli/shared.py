"""The flags and the steps that `socft adapt` and `socft study` share."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from socft.errors import ModelError, PartlySavedError, SocftError
from socft.support.progress import note

if TYPE_CHECKING:
    from socft.api.labelled import Labelled
    from socft.api.model import Model
    from socft.api.request import Request
    from socft.store.folder import Stored

Cells = Annotated[
    list[str],
    typer.Option(
        "--cell", metavar="LOG", help="A file, a folder or a Hub dataset to learn from. Repeatable."
    ),
]
Tests = Annotated[
    list[str] | None,
    typer.Option("--test", metavar="LOG", help="Score on this log, and use it for nothing else. Repeatable."),
]
TaskName = Annotated[
    str | None,
    typer.Option(
        "--task", metavar="soc|soh|voltage", help="What to estimate: by default soc, or the base's."
    ),
]
Base = Annotated[
    str | None,
    typer.Option(
        "--base",
        metavar="MODEL",
        help="A shipped name, a folder, owner/name[@revision], or auto for the one that fits best.",
    ),
]
Checkups = Annotated[
    Path | None, typer.Option("--checkups", metavar="TABLE", help="Check-up capacities, for SOH labels.")
]
Chemistry = Annotated[
    str | None,
    typer.Option("--chemistry", metavar="NAME", help="Such as NMC or LFP, for the card and its tags."),
]
StepsFactor = Annotated[
    float, typer.Option("--steps-factor", metavar="X", help="Train for X times the usual number of steps.")
]
Trials = Annotated[
    int, typer.Option("--trials", metavar="N", help="Search the freezing, learning rate and steps first.")
]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="The same seed gives the same model.")]
Device = Annotated[str, typer.Option("--device", metavar="NAME", help="Where torch trains, such as cuda.")]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, not in local processes."),
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The model folder. By default, <log>-<task>.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what socft wrote in --out before.")]
Push = Annotated[
    str | None,
    typer.Option("--push", metavar="REPO", help="Once it is saved, push it to a private owner/name."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the evaluation record, and nothing else.")]


@dataclass(frozen=True)
class Inputs:
    cells: list[str]
    tests: list[str] | None
    task: str | None
    base: str | None


@dataclass(frozen=True)
class Outputs:
    folder: Path | None
    overwrite: bool
    repo: str | None
    as_json: bool


def adapt_and_save(inputs: Inputs, request: "Request", outputs: Outputs) -> None:
    from socft.cli.summary import show
    from socft.store.folder import check_destination
    from socft.support.parallel import workers_importing

    if outputs.folder:
        check_destination(outputs.folder, overwrite=outputs.overwrite)
    if outputs.repo:
        _check_push(outputs.repo)
    with workers_importing("socft.learning.evaluation.jobs", request.scheduler):
        base, data = _base_and_data(inputs, request)
        folder = outputs.folder or _free_folder(data.default_name(base.config.task), outputs.overwrite)
        check_destination(folder, overwrite=outputs.overwrite)
        place = folder.resolve()
        request = replace(request, name=place.name, search_store=Path(f"{place}.search.jsonl"))
        model, is_written = _adapted(base, data, request, folder, outputs.overwrite)
    note("Writing the model and its card")
    _save(model, folder, outputs.overwrite or is_written)
    show(model.evaluation, folder, as_json=outputs.as_json)
    if outputs.repo:
        _push(folder, outputs.repo)


def _adapted(
    base: "Model", data: "Labelled", request: "Request", folder: Path, overwrite: bool
) -> tuple["Model", bool]:
    """The model, and whether it was already written to `folder` before the comparison."""
    from socft.api.adaptation import Adaptation
    from socft.api.model import Model, load

    written = []

    def write_early(stored: "Stored") -> None:
        # What fails here fails again at the end, where it is reported and the model is rescued.
        with suppress(ModelError):
            try:
                written.append(Model(stored, stored.evaluation.name).save(folder, overwrite=overwrite))
            except PartlySavedError:
                written.append(folder)
                raise
            note(f"The model in {folder} is ready to use. The comparison changes only its card.")

    stored = Adaptation(base, data, request, load).run(write_early)
    return Model(stored, stored.evaluation.name), bool(written)


def _save(model: "Model", folder: Path, overwrite: bool) -> None:
    """While it trained, the folder may have been taken, or opened by a program that Windows lets lock it."""
    try:
        model.save(folder, overwrite=overwrite)
    except PartlySavedError:
        raise
    except ModelError as error:
        spare = model.save(_free_folder(f"{folder.resolve()}-rescued", overwrite=False))
        raise ModelError(f"{error}\nThe trained model is safe in {spare}.") from error


def _check_push(repo: str) -> None:
    """A bad name ends the command. A hub that is down may be back later, and the model is wanted anyway."""
    import socft_hub
    from socft_hub.names import split_remote

    split_remote(repo)
    try:
        socft_hub.check_push(repo)
    except SocftError as error:
        note(f"WARNING: {error}\nAdapting anyway; the push will be tried again at the end.")


def _base_and_data(inputs: Inputs, request: "Request") -> tuple["Model", "Labelled"]:
    from socft.api.labelled import read_labelled
    from socft.api.model import load
    from socft.registry import task_named

    task = task_named(inputs.task or "soc")
    base = None if inputs.base == "auto" else load(inputs.base or task.default_base)
    if base and base.config.task != task.name:
        if inputs.task:
            raise ModelError(
                f"{base.name} is for the task {base.config.task}, not {task.name}. "
                f"Leave out --base to start from {task.default_base}."
            )
        task = task_named(base.config.task)
    data = read_labelled(task, inputs.cells, inputs.tests or None, request.labelling)
    if base is None:
        from socft.api.ranking import best_base

        base = load(best_base(data.train, task.name))
        note(f"Starting from {base.name}, which fits these logs best.")
    return base, data


def _free_folder(name: str, overwrite: bool) -> Path:
    """Nobody chose this name, so a second model of one log is numbered rather than refused."""
    folders = (Path(name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(folder for folder in folders if overwrite or not folder.exists())


def _push(folder: Path, repo: str) -> None:
    import shlex

    import socft_hub

    try:
        pushed = socft_hub.push(folder, repo)
    except SocftError as error:
        again = shlex.join(["socft", "push", str(folder), repo])
        raise SocftError(f"{error}\nThe model is safe in {folder}. To try again: {again}") from error
    note(f"Pushed to {pushed.url} as {pushed.repo}@{pushed.revision}")
