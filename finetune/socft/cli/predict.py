"""`socft predict`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from socft.cli.options import Column, Parallel, Series, Temperature, read_options
from socft.cli.shared import Scheduler
from socft.errors import LogError
from socft.support.progress import note

if TYPE_CHECKING:
    from socft.api.fleet import Job
    from socft.api.model import Model

MOST_REMARKS = 10


def command(
    model: Annotated[str, typer.Argument(help="A shipped name, a folder or owner/name[@revision].")],
    logs: Annotated[list[str], typer.Argument(metavar="LOG...", help="Files, folders or Hub datasets.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Gets <stem>.csv for each log, and summary.csv for several.")
    ],
    capacity: Annotated[
        float | None, typer.Option(metavar="AH", help="One new cell's capacity. By default, the model's.")
    ] = None,
    soh: Annotated[
        str | None,
        typer.Option(metavar="X|MODEL", help="For an aged cell: its SOH, or an SOH model that follows it."),
    ] = None,
    history: Annotated[
        bool, typer.Option("--history", help="SOH models: pool each charge with those before it.")
    ] = False,
    initial_soc: Annotated[
        float | None, typer.Option(metavar="X", help="The SOC at the first row, 0 to 1, if known.")
    ] = None,
    column: Column = None,
    temperature: Temperature = None,
    series: Series = 1,
    parallel: Parallel = 1,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace answers that are in --out.")
    ] = False,
    scheduler: Scheduler = None,
) -> None:
    """Estimate each row of some logs (SOH: each charge), with a 90 % interval."""
    from socft.api.answers import destinations
    from socft.api.fleet import Job
    from socft.api.model import load
    from socft.api.prediction import Predictor
    from socft.logs.sources import expand

    options = read_options(column, temperature, capacity, series, parallel)
    predictor = Predictor(load(model), options, _number_or_model(soh), history, initial_soc)
    passed_over: list[str] = []
    found, plots = expand(logs, passed_over, options.columns), predictor.model.config.task == "soh"
    paths = destinations(found, out.expanduser(), plots=plots, overwrite=overwrite)
    for sentence in passed_over:
        note(sentence)
    jobs = [Job(predictor, log, path, overwrite) for log, path in paths.items()]
    if len(jobs) == 1 and scheduler is None:
        _answer_one(jobs[0])
    else:
        _answer_fleet(jobs, scheduler)


def _number_or_model(text: str | None) -> "float | Model | None":
    from socft.api.model import load

    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        return load(text)


def _answer_one(job: "Job") -> None:
    from socft.api.fleet import answer_log

    outcome = answer_log(job)
    _say(outcome.remarks)
    if outcome.headline:
        print(outcome.headline)
    print(f"Wrote {job.answer}")


def _answer_fleet(jobs: "list[Job]", scheduler: str | None) -> None:
    from socft.api.fleet import answer_fleet, write_summary

    outcomes = answer_fleet(jobs, scheduler)
    summary = write_summary(jobs, outcomes)
    _say([sentence for outcome in outcomes for sentence in outcome.remarks])
    if refusals := [outcome.row["refused"] for outcome in outcomes if "refused" in outcome.row]:
        _say([f"Refused: {refusal}" for refusal in refusals], most=len(refusals))
        raise LogError(
            f"{len(refusals)} of the {len(jobs)} logs were refused, and have no answer. See {summary}."
        )
    answers = jobs[0].answer if len(jobs) == 1 else f"{len(jobs)} files in {summary.parent}"
    print(f"Wrote {answers}, and their summary in {summary}")


def _say(sentences: list[str], most: int = MOST_REMARKS) -> None:
    """Each kind is cut short separately, so that routine notes never hide a warning."""
    from socft.api.fleet import is_warning

    warnings = [sentence for sentence in sentences if is_warning(sentence)]
    others = [sentence for sentence in sentences if not is_warning(sentence)]
    for kind, listed in (("notes", others), ("warnings", warnings)):
        for sentence in listed[:most]:
            note(sentence)
        if len(listed) > most:
            note(
                f"There are {len(listed) - most} more {kind}. Predict a log by itself to see all of its own."
            )
