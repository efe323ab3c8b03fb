"""Answers for logs on disk: one in this process, or a fleet's on every core or a cluster."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from socft.api.answers import stem, write_tables
from socft.api.digest import Digest
from socft.api.prediction import Predictor, Remarks
from socft.errors import LogError
from socft.support.parallel import finished_jobs, local_workers
from socft.support.progress import note, progress

QUIET_S = 3.0
SUMMARY = "summary"
BATCHES_A_WORKER, BATCHES_ON_A_CLUSTER = 8, 256


@dataclass(frozen=True)
class Job:
    predictor: Predictor
    log: Path
    answer: Path
    overwrite: bool

    def for_a_worker(self) -> "Job":
        """Which may have another working folder."""
        return replace(self, log=self.log.absolute(), answer=self.answer.absolute())


@dataclass
class Outcome:
    row: dict[str, Any]  # of the summary
    remarks: list[str] = field(default_factory=list)
    headline: str | None = None


def answer_log(job: Job) -> Outcome:
    remarks, digest, log = Remarks(), Digest(), job.log
    last = write_tables(_counted(digest.watching(job.predictor.tables(log, remarks)), log.name), job.answer)
    picture = job.answer.with_suffix(".png")
    if job.predictor.model.config.task == "soh" and len(last) > 1:
        from socft.soh.life import plot_life

        plot_life(last, picture)
    elif digest.is_pack and picture.exists() and not job.overwrite:
        remarks.notes.append(f"{picture} already exists, so the pack was not plotted. Pass --overwrite.")
    elif digest.is_pack:
        digest.plot_pack(picture)
    said = [f"Warning: {sentence}" for sentence in remarks.out_of_range]
    if job.answer.stem != stem(log):
        said.append(f"{log} shares its name with another log, so its answer is {job.answer}.")
    said += [f"{log.name}: {sentence}" for sentence in remarks.notes]
    row = {"answer": job.answer.name, **digest.summary(), "warnings": sum(map(is_warning, said))}
    return Outcome(row, said, digest.pack_sentence() if digest.is_pack else None)


def answer_fleet(jobs: Sequence[Job], scheduler: str | None) -> list[Outcome]:
    """One unreadable log does not cost the others their answers."""
    # Logs go in batches, since a worker loads the model for each job. The longest are dealt out first.
    order = sorted(range(len(jobs)), key=lambda place: -jobs[place].log.stat().st_size)
    number = min(len(jobs), BATCHES_ON_A_CLUSTER if scheduler else BATCHES_A_WORKER * local_workers())
    places = [order[first::number] for first in range(number)]
    batches = [[jobs[place].for_a_worker() for place in batch] for batch in places]
    outcomes: dict[int, Outcome] = {}
    finishing = closing(finished_jobs(_answer_each, batches, scheduler))
    with progress("Predicting", len(jobs)) as advance, finishing as finished:
        for batch, answered in finished:
            for place, outcome in zip(places[batch], answered, strict=True):
                outcomes[place] = outcome
                advance()
    return [outcomes[place] for place in range(len(jobs))]


def write_summary(jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> Path:
    """It takes the next free name rather than replace an answer, a log, or an earlier summary unasked."""
    out, taken = jobs[0].answer.parent, {job.answer.name.casefold() for job in jobs}
    paths = (out / (f"{SUMMARY}.csv" if number == 1 else f"{SUMMARY}-{number}.csv") for number in count(1))
    path = next(
        path
        for path in paths
        if path.name not in taken and (not path.exists() or (jobs[0].overwrite and _is_summary(path)))
    )
    rows = [{"log": str(job.log), **outcome.row} for job, outcome in zip(jobs, outcomes, strict=True)]
    names = dict.fromkeys(
        ["log", "answer", *(name for row in rows for name in row if name != "refused"), "refused"]
    )
    columns = {name: [_as_text(row.get(name)) for row in rows] for name in names}
    write_tables(iter([pl.DataFrame(columns, strict=False)]), path)
    return path


def is_warning(sentence: str) -> bool:
    return "warning:" in sentence.lower()


def _answer_each(jobs: list[Job]) -> list[Outcome]:
    outcomes = []
    for job in jobs:
        try:
            outcomes.append(answer_log(job))
        except LogError as error:
            outcomes.append(Outcome({"refused": str(error)}))
    return outcomes


def _is_summary(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.readline(64).startswith(b"log,answer,")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula. A file's name may also not be Unicode."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.startswith(("=", "+", "-", "@", "\t", "\r")) + cell.encode(errors="replace").decode()


def _counted(tables: Iterator[pl.DataFrame], name: str) -> Iterator[pl.DataFrame]:
    """The length of a file is not known until it has been read, so progress is a count of rows."""
    rows, said = 0, time.monotonic()
    for table in tables:
        rows += len(table)
        if time.monotonic() - said > QUIET_S:
            note(f"{name}: {rows:,} rows so far")
            said = time.monotonic()
        yield table
