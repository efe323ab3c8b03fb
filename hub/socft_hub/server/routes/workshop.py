"""The pages of a signed-in user: sign in, upload a log, watch the job."""

from functools import cache
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import RedirectResponse, Response
from starlette.concurrency import run_in_threadpool

from socft_cards import report_style
from socft_hub.listing import TASKS
from socft_hub.server.guard import SESSION_COOKIE
from socft_hub.server.refusal import Refusal
from socft_hub.server.routes import service
from socft_hub.server.routes.answers import STEP_COUNT, page
from socft_hub.server.routes.forms import as_typed
from socft_hub.server.routes.visit import Visit, Visiting
from socft_hub.server.store.accounts import SESSION_S
from socft_hub.server.trying.desk import Upload
from socft_hub.server.trying.plans import candidates

STATIC = Path(__file__).parents[1] / "static"
router = APIRouter()


@cache
def _style() -> str:
    return (STATIC / "hub.css").read_text(encoding="utf-8") + report_style()


@router.get("/static/hub.css")
def style() -> Response:
    return Response(_style(), media_type="text/css", headers={"Cache-Control": "max-age=3600"})


@router.get("/static/icon.svg")
def icon() -> Response:
    content = (STATIC / "icon.svg").read_bytes()
    return Response(content, media_type="image/svg+xml", headers={"Cache-Control": "max-age=3600"})


@router.get("/sign-in")
def sign_in_form(visit: Visiting) -> Response:
    return page(visit, "sign-in.html", message=None)


@router.post("/sign-in")
async def sign_in(visit: Visiting) -> Response:
    accounts = visit.store.accounts
    async with visit.request.form(max_files=0) as form:
        caller = accounts.by_token(str(form.get("token", "")).strip())
    if caller is None:
        return page(visit, "sign-in.html", 401, message="This hub has no such token, or it was revoked.")
    response = RedirectResponse("/-/try", 303)
    session = await run_in_threadpool(accounts.open_session, caller)
    is_tls = visit.address.startswith("https:")
    response.set_cookie(SESSION_COOKIE, session, SESSION_S, secure=is_tls, httponly=True, samesite="lax")
    return response


@router.post("/sign-out")
def sign_out(visit: Visiting) -> Response:
    visit.store.accounts.close_session(visit.request.cookies.get(SESSION_COOKIE, ""))
    response = RedirectResponse("/", 303)
    response.delete_cookie(SESSION_COOKIE)
    return response


@router.get("/adapt")
def adapt_form(visit: Visiting, base: str = "", task: str = "", logs: str = "") -> Response:
    """`logs` names an upload that has been tried. The form then starts from it, and from how it was read."""
    if not visit.caller:
        return RedirectResponse("/sign-in", 303)
    upload = visit.desk.upload(logs, visit.caller.user) if logs else None
    return _form(visit, upload, {"base": base, "task": task} | (as_typed(upload.options) if upload else {}))


@router.post("/adapt")
async def adapt(visit: Visiting, logs: str = "") -> Response:
    user = visit.signed_in().user
    upload = visit.desk.upload(logs, user) if logs else None
    try:
        job = await service.submitted(visit, upload.folder if upload else None)
    except Refusal as refusal:
        return _form(visit, upload, visit.typed, refusal)
    if upload:
        upload.jobs.add(job.id)
    return RedirectResponse(f"/jobs/{job.id}", 303)


@router.get("/jobs")
def jobs_page(visit: Visiting) -> Response:
    return page(visit, "jobs.html", jobs=service.own_jobs(visit))


@router.get("/jobs/{job_id}")
def job_page(visit: Visiting, job_id: str) -> Response:
    job = service.show_job(visit, job_id)
    # Of a step's "n/m" lines, only the last is worth reading.
    lines = {STEP_COUNT.sub("", line): line for line in job["output"].splitlines()}
    tried = [upload for upload in visit.desk.uploads_of(visit.signed_in().user) if job_id in upload.jobs]
    return page(visit, "job.html", job=job, output="\n".join(lines.values()), upload=next(iter(tried), None))


@router.post("/jobs/{job_id}/cancel")
def cancel(visit: Visiting, job_id: str) -> Response:
    return RedirectResponse(f"/jobs/{service.cancel_job(visit, job_id)['id']}", 303)


def _form(
    visit: Visit, upload: Upload | None, typed: dict[str, str], refusal: Refusal | None = None
) -> Response:
    user = visit.signed_in().user
    return page(
        visit,
        "adapt.html",
        refusal.status_code if refusal else 200,
        bases=[found.repo.id for task in TASKS for found in candidates(visit.store, user, task)],
        owners=visit.store.organisations.owners_for(user, "write"),
        upload=upload,
        typed=typed,
        message=str(refusal or ""),
        settings=visit.settings,
    )
