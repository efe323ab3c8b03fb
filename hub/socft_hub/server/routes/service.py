"""The HTTP API of the service: adaptation jobs, predictions and health."""

import re
from pathlib import Path
from typing import Any

from fastapi import APIRouter
from fastapi.responses import JSONResponse, Response
from starlette.concurrency import run_in_threadpool

from socft_hub.server.jobs.options import Adaptation, Prediction
from socft_hub.server.jobs.orders import UPLOAD_FIELDS, may_see, prediction_order, settled
from socft_hub.server.jobs.process import execute
from socft_hub.server.refusal import Refusal
from socft_hub.server.routes.answers import STEP_COUNT, header_text, timestamp
from socft_hub.server.routes.forms import received
from socft_hub.server.routes.visit import Visit, Visiting
from socft_hub.server.store.jobs import Job, no_job

router = APIRouter()


@router.get("/health")
def health(visit: Visiting) -> dict[str, Any]:
    """It reads the database, and says nothing of what is in it."""
    visit.store.accounts.has_users()
    limits = ("upload_MB", "queue_length", "requests_per_minute", "job_minutes", "job_memory_GB")
    return {"status": "ok", "limits": {name: getattr(visit.settings, name) for name in limits}}


@router.post("/api/v1/jobs")
async def submit_job(visit: Visiting) -> Response:
    return JSONResponse(described(visit, await submitted(visit)), 202)


@router.get("/api/v1/jobs")
def list_jobs(visit: Visiting) -> list[dict[str, Any]]:
    return [described(visit, job) | {"output": None} for job in own_jobs(visit)]


@router.get("/api/v1/jobs/{job_id}")
def show_job(visit: Visiting, job_id: str) -> dict[str, Any]:
    return described(visit, own_job(visit, job_id))


@router.post("/api/v1/jobs/{job_id}/cancel")
def cancel_job(visit: Visiting, job_id: str) -> dict[str, Any]:
    visit.writer()
    if visit.store.jobs.end(own_job(visit, job_id), "cancelled"):
        visit.store.jobs.drop_uploads(job_id)
    return show_job(visit, job_id)


@router.post("/api/v1/predict")
async def predict(visit: Visiting) -> Response:
    user = visit.signed_in().user
    async with received(visit, Prediction, ("log",)) as (request, _, logs):
        if len(logs) > 1:
            raise Refusal(400, "Send one log a request.")
        return await run_in_threadpool(_predicted, visit, user, request, logs[0])


def own_jobs(visit: Visit) -> list[Job]:
    user = visit.signed_in().user
    return [job for job in visit.store.jobs.of(user) if may_see(visit.store, user, job.request)]


def own_job(visit: Visit, job_id: str) -> Job:
    job = visit.store.jobs.get(job_id, visit.signed_in().user)
    if not may_see(visit.store, job.owner, job.request):
        raise no_job(job_id)
    return job


async def submitted(visit: Visit, earlier: Path | None = None) -> Job:
    user, store, queue_length = visit.writer().user, visit.store, visit.settings.queue_length
    store.jobs.check_room(queue_length)
    async with received(visit, Adaptation, UPLOAD_FIELDS, earlier) as (request, folder, logs):

        def queued() -> Job:
            with store.database.transaction():  # so that two jobs cannot be given one free name
                return store.jobs.add(user, settled(store, user, request, logs[0].name), folder, queue_length)

        job = await run_in_threadpool(queued)
    visit.request.app.state.runner.wake()
    return job


def described(visit: Visit, job: Job) -> dict[str, Any]:
    step = job.output.rstrip().rpartition("\n")[2] if job.state == "running" else ""
    count = STEP_COUNT.search(step)
    times = {"created": job.created, "started": job.started, "finished": job.finished}
    return {
        "id": job.id,
        "state": job.state,
        "repo": job.request.repo,
        "base": job.request.base,
        "revision": job.revision,
        "error": job.error,
        "ahead": visit.store.jobs.ahead_of(job) if job.state == "queued" else None,
        "step": step or None,
        "step_fraction": int(count[1]) / int(count[2]) if count else None,
        "interruptions": job.interruptions,
        "output": job.output,
        "url": f"{visit.address}/jobs/{job.id}",
        "report_url": job.revision and f"{visit.address}/{job.request.repo}/report/{job.revision}",
        **{name: timestamp(seconds) if seconds else None for name, seconds in times.items()},
    }


def _predicted(visit: Visit, user: str, request: Prediction, log: Path) -> Response:
    slots = visit.request.app.state.prediction_slots
    if not slots.acquire(blocking=False):
        raise Refusal(429, "The hub is busy with other predictions.", headers={"Retry-After": "5"})
    try:
        order = prediction_order(visit.store, visit.settings, user, request, log)
        outcome = execute(order, lambda _: True, visit.store.scratch)
    finally:
        slots.release()
    tables = [content for path, content in outcome.files.items() if path.endswith(".csv")]
    if not tables:
        raise Refusal(422, outcome.error or "The model gave no estimate for this log.")
    headers = {"Content-Disposition": "attachment"}
    if warnings := re.findall(r"^Warning: (.*)", outcome.output, re.MULTILINE):
        headers["X-Socft-Warning"] = header_text(" ".join(warnings))
    return Response(tables[0], media_type="text/csv", headers=headers)
