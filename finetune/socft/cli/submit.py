"""`socft submit`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from socft.cli import shared
from socft.cli.adapt import Freeze, NoCompare
from socft.cli.options import Capacity, Column, InitialSoc, Parallel, Series, Temperature, read_options
from socft.errors import SocftError
from socft.support.progress import note

if TYPE_CHECKING:
    from socft_hub.submitting import Job

Cells = Annotated[
    list[str] | None,
    typer.Option("--cell", metavar="LOG", help="A file, a folder or a Hub dataset to upload. Repeatable."),
]
Base = Annotated[
    str | None, typer.Option(metavar="MODEL", help="A baseline or owner/name[@revision] on the hub, or auto.")
]
Repo = Annotated[
    str | None,
    typer.Option(
        "--push", metavar="REPO", help="Where to publish. By default, a new repo named for the log."
    ),
]


def command(
    cell: Cells = None,
    task: shared.TaskName = None,
    capacity: Capacity = None,
    initial_soc: InitialSoc = None,
    base: Base = None,
    freeze: Freeze = "auto",
    no_compare: NoCompare = False,
    test: shared.Tests = None,
    trials: shared.Trials = 0,
    steps_factor: shared.StepsFactor = 1.0,
    seed: shared.Seed = 0,
    repo: Repo = None,
    public: Annotated[bool, typer.Option("--public", help="Let everyone on the hub see the model.")] = False,
    wait: Annotated[bool, typer.Option(help="Show the job's progress until it ends.")] = True,
    as_json: Annotated[bool, typer.Option("--json", help="Print the job as JSON.")] = False,
    chemistry: shared.Chemistry = None,
    checkups: shared.Checkups = None,
    column: Column = None,
    temperature: Temperature = None,
    series: Series = 1,
    parallel: Parallel = 1,
    jobs: Annotated[bool, typer.Option("--jobs", help="List your jobs.")] = False,
    watch: Annotated[str | None, typer.Option(metavar="ID", help="Follow an earlier job.")] = None,
    cancel: Annotated[str | None, typer.Option(metavar="ID", help="Cancel a job.")] = None,
) -> None:
    """Adapt on your hub (`socft serve`), which publishes the model to your repo."""
    from socft_hub import submitting

    if [bool(cell), jobs, bool(watch), bool(cancel)].count(True) != 1:
        raise SocftError("Pass --cell LOG to submit a job, or one of --jobs, --watch ID and --cancel ID.")
    if jobs or cancel:
        _print(submitting.cancel(cancel) if cancel else submitting.jobs(), as_json)
    elif watch:
        _follow(watch, as_json)
    else:
        columns = read_options(column).columns
        logs = {"cell": _files(cell, columns), "test": _files(test, columns)}
        logs["checkups"] = [checkups] if checkups else []
        reading = {"column": column, "temperature": temperature, "series": series, "parallel": parallel}
        labelling = {"task": task, "capacity": capacity, "initial_soc": initial_soc, "chemistry": chemistry}
        training = {"base": base, "freeze": freeze, "trials": trials, "steps_factor": steps_factor}
        result = {"seed": seed, "compare": not no_compare, "repo": repo, "public": public}
        job = submitting.submit(logs, {**reading, **labelling, **training, **result})
        note(f"Queued job {job['id']}: {job['url']}")
        _follow(job["id"], as_json) if wait else _print(job, as_json)


def _files(sources: list[str] | None, columns: Mapping[str, str]) -> list[Path]:
    """Only the logs of a folder or a dataset are sent."""
    from socft.logs.sources import expand

    passed_over: list[str] = []
    files = expand(sources, passed_over, columns) if sources else []
    for sentence in passed_over:
        note(sentence)
    return files


def _follow(job_id: str, as_json: bool) -> None:
    from socft_cards.wording import visible
    from socft_hub import submitting

    try:
        job = submitting.follow(job_id, lambda line: note(visible(line)))
    except KeyboardInterrupt:
        note(f"The job goes on. Use `socft submit --watch {job_id}` or `socft submit --cancel {job_id}`.")
        raise
    if as_json or job["state"] == "done":
        _print(job, as_json)
    if job["state"] != "done":
        raise SocftError(f"Job {job_id} " + (f"failed: {job['error']}" if job["error"] else "was cancelled."))


def _print(found: "Job | list[Job]", as_json: bool) -> None:
    import json

    if as_json:
        print(json.dumps(found, indent=2))
        return
    for job in found if isinstance(found, list) else [found]:
        result = f"@{job['revision']}  {job['report_url']}" if job["revision"] else ""
        print(f"{job['id']}  {job['state']:9}  {job['repo']}{result}")
