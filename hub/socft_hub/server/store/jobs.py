"""The queue of adaptations. A job is queued, running, and then done, failed or cancelled."""

import secrets
import shutil
import time
from pathlib import Path
from typing import NamedTuple

from socft_hub.server.jobs.options import Adaptation
from socft_hub.server.refusal import Refusal
from socft_hub.server.store.blobs import flush
from socft_hub.server.store.database import Database

UNFINISHED = "state IN ('queued', 'running')"
MOST_INTERRUPTIONS = 3


class Job(NamedTuple):
    id: str
    owner: str
    request: Adaptation
    state: str
    created: float
    started: float | None
    finished: float | None
    interruptions: int
    output: str
    error: str | None
    revision: str | None


def no_job(job_id: str) -> Refusal:
    return Refusal(404, f"You have no job '{job_id}'.")


class Jobs:
    def __init__(self, database: Database, folder: Path) -> None:
        self._database, self._folder = database, folder

    def uploads(self, job_id: str) -> Path:
        """Where a job's logs wait. They are deleted when it ends."""
        return self._folder / job_id

    def check_room(self, queue_length: int) -> None:
        if len(self.unfinished()) >= queue_length:
            message = f"The queue is full ({queue_length} jobs). Try again when one has ended."
            raise Refusal(429, message, headers={"Retry-After": "60"})

    def add(self, owner: str, request: Adaptation, uploads: Path, queue_length: int) -> Job:
        """Queue a job, taking over the folder of its logs."""
        job_id = secrets.token_hex(8)
        for path in [*uploads.rglob("*"), uploads]:
            flush(path)
        with self._database.transaction():
            self.check_room(queue_length)
            uploads.rename(self.uploads(job_id))
            flush(self._folder)
            self._database.change(
                "INSERT INTO jobs (id, owner, request, state, created) VALUES (?, ?, ?, 'queued', ?)",
                *(job_id, owner, request.model_dump_json(), time.time()),
            )
        return self.get(job_id, owner)

    def get(self, job_id: str, owner: str) -> Job:
        found = self._select("id = ? AND owner = ?", job_id, owner)
        if not found:
            raise no_job(job_id)
        return found[0]

    def of(self, owner: str) -> list[Job]:
        return self._select("owner = ? ORDER BY created DESC LIMIT 100", owner)

    def unfinished(self) -> list[Job]:
        return self._select(UNFINISHED)

    def ahead_of(self, job: Job) -> int:
        query = f"SELECT count(*) FROM jobs WHERE {UNFINISHED} AND created < ?"
        return self._database.rows(query, job.created)[0][0]

    def is_running(self, job: Job) -> bool:
        return bool(self._database.row("SELECT 1 FROM jobs WHERE id = ? AND state = 'running'", job.id))

    def claim(self) -> Job | None:
        """Start the oldest queued job."""
        with self._database.transaction():
            for job in self._select("state = 'queued' ORDER BY created LIMIT 1"):
                statement = "UPDATE jobs SET state = 'running', started = ?, output = '' WHERE id = ?"
                self._database.change(statement, time.time(), job.id)
                return job
        return None

    def report(self, job: Job, output: str) -> None:
        self._database.change("UPDATE jobs SET output = ? WHERE id = ?", output, job.id)

    def end(self, job: Job, state: str, error: str | None = None, revision: str | None = None) -> bool:
        """False if the job had already ended."""
        columns = "state = ?, error = ?, revision = ?, finished = ?"
        statement = f"UPDATE jobs SET {columns} WHERE id = ? AND {UNFINISHED}"
        return bool(self._database.change(statement, state, error, revision, time.time(), job.id))

    def follow_move(self, old_id: str, new_id: str) -> None:
        """So that a finished job still leads to its model."""
        self._database.change(
            "UPDATE jobs SET request = json_set(request, '$.repo', ?)"
            " WHERE state = 'done' AND json_extract(request, '$.repo') = ? COLLATE NOCASE",
            *(new_id, old_id),
        )

    def drop_uploads(self, job_id: str) -> None:
        shutil.rmtree(self.uploads(job_id), ignore_errors=True)

    def put_back(self, job: Job) -> None:
        self._database.change("UPDATE jobs SET state = 'queued' WHERE id = ? AND state = 'running'", job.id)

    def recover(self) -> None:
        """Queue again what a crash interrupted, unless so often that the job may be the cause."""
        with self._database.transaction():
            self._database.change("UPDATE jobs SET interruptions = interruptions + 1 WHERE state = 'running'")
            for job in self._select("state = 'running'"):
                if job.interruptions >= MOST_INTERRUPTIONS:
                    self.end(job, "failed", f"The hub died {job.interruptions} times during this job.")
                self.put_back(job)
        waiting = {job.id for job in self.unfinished()}
        for folder in self._folder.iterdir():
            if folder.name not in waiting:
                self.drop_uploads(folder.name)

    def _select(self, condition: str, *values: object) -> list[Job]:
        rows = self._database.rows(f"SELECT * FROM jobs WHERE {condition}", *values)
        return [Job(**{**row, "request": Adaptation.model_validate_json(row["request"])}) for row in rows]
