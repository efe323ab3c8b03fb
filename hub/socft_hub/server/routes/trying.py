"""The pages on which a user tries models on a log of their own, and downloads an export."""

from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Form
from fastapi.responses import FileResponse, RedirectResponse, Response

from socft_hub.server.jobs.options import Labelling
from socft_hub.server.jobs.orders import held_model
from socft_hub.server.refusal import Refusal
from socft_hub.server.routes.answers import page
from socft_hub.server.routes.forms import as_typed, options_in, received
from socft_hub.server.routes.reading import INERT
from socft_hub.server.routes.visit import Visit, Visiting
from socft_hub.server.trying import plans
from socft_hub.server.trying.chart import charts
from socft_hub.server.trying.desk import Errand, Upload

TRY = "/-/try"
UPLOAD = TRY + "/{upload_id}"
SIDES = ("first", "second")  # the errands of the two models that are compared
NOT_KEPT = {**INERT, "Cache-Control": "no-store"}
Text = Annotated[str, Form(max_length=300)]
router = APIRouter()


@router.get(TRY)
def upload_form(visit: Visiting, model: str = "", task: str = "soc") -> Response:
    return _form(visit, model, task) if visit.caller else RedirectResponse("/sign-in", 303)


@router.post(TRY)
async def upload(visit: Visiting, model: str = "") -> Response:
    user, desk = visit.signed_in().user, visit.desk
    try:
        desk.check_room(user, uploads=1)
        async with received(visit, Labelling, ("cell", "checkups")) as (options, folder, _):
            kept = desk.keep(user, folder, options)
    except Refusal as refusal:
        return _form(visit, model, visit.typed.get("task", "soc"), refusal)
    kept.model = model[:300]
    return _read(visit, kept)


@router.get(UPLOAD)
def upload_page(visit: Visiting) -> Response:
    """How the logs were read, and the form that corrects it."""
    kept = _upload(visit)
    return _step(visit, "reading.html", kept, typed=as_typed(kept.options))


@router.post(UPLOAD)
async def correct(visit: Visiting) -> Response:
    kept = _upload(visit)
    async with visit.request.form(max_files=0, max_fields=100) as form:
        options = options_in(form, Labelling)
    visit.desk.check_room(kept.owner)
    kept.options = options
    return _read(visit, kept)


@router.get(UPLOAD + "/plot")
def plot(visit: Visiting) -> Response:
    path = _done(_upload(visit).errands.get("reading")).folder / plans.PLOT
    return FileResponse(path, headers=NOT_KEPT, media_type="image/png")


@router.get(UPLOAD + "/ranking")
def ranking_page(visit: Visiting) -> Response:
    return _step(visit, "ranking.html", _upload(visit))


@router.post(UPLOAD + "/ranking")
def rank(visit: Visiting) -> Response:
    kept = _upload(visit)
    visit.desk.run_on(kept, {"ranking": plans.ranking(visit.store, visit.settings, kept)})
    return RedirectResponse(f"{TRY}/{kept.id}/ranking", 303)


@router.get(UPLOAD + "/estimates")
def estimates_page(visit: Visiting) -> Response:
    kept = _upload(visit)
    runs = {side: errand for side in SIDES if (errand := kept.errands.get(side))}
    answers = {side: answer for side, errand in runs.items() if (answer := errand.result)}
    drawn = {side: answer.estimate for side, answer in answers.items() if answer.estimate}
    offered = [listed.repo.id for listed in plans.candidates(visit.store, kept.owner, kept.options.task)]
    return _step(
        visit,
        "estimates.html",
        kept,
        runs=runs,
        answers=answers,
        drawn=list(drawn),
        charts=charts(list(drawn.values()), kept.options.task) if drawn else [],
        models=list(dict.fromkeys([*offered, *(errand.plan.title for errand in runs.values())])),
        capacity_Ah=kept.options.capacity or plans.measured_capacity_Ah(kept),
    )


@router.post(UPLOAD + "/estimates")
def estimate(visit: Visiting, first: Text = "", second: Text = "", log: Text = "") -> Response:
    kept = _upload(visit)
    path = next((path for path in kept.logs if log in ("", path.name)), None)
    if path is None or not first:
        raise Refusal(400, "Choose a model, and one of the uploaded logs.")
    named = zip(SIDES, dict.fromkeys(filter(None, (first, second))), strict=False)
    planned = {side: plans.answer(visit.store, visit.settings, kept, name, path) for side, name in named}
    visit.desk.run_on(kept, planned, instead_of=SIDES)
    return RedirectResponse(f"{TRY}/{kept.id}/estimates", 303)


@router.get(UPLOAD + "/estimates/{side}")
def estimate_file(visit: Visiting) -> Response:
    return _attachment(_answer(visit).file)


@router.get(UPLOAD + "/estimates/{side}/plot")
def estimate_plot(visit: Visiting) -> Response:
    if (picture := _answer(visit).plot) is None:
        raise Refusal(404, "This estimate has no plot of its own.")
    return Response(picture, headers=NOT_KEPT, media_type="image/png")


@router.post(UPLOAD + "/delete")
def delete(visit: Visiting) -> Response:
    visit.desk.delete(_upload(visit))
    return RedirectResponse(TRY, 303)


@router.post("/-/exports")
def export(
    visit: Visiting,
    model: Text = "",
    form: Annotated[Literal["onnx", "c", "fmu"], Form(alias="format")] = "c",
    eight_bits: Annotated[bool, Form()] = False,
) -> Response:
    user = visit.signed_in().user
    held = held_model(visit.store, user, model)
    plan = plans.export(visit.store, visit.settings, held, form, 8 if eight_bits else 32)
    return RedirectResponse(f"/-/exports/{visit.desk.begin_export(user, plan).id}", 303)


@router.get("/-/exports/{export_id}")
def export_page(visit: Visiting, export_id: str) -> Response:
    return page(visit, "export.html", errand=visit.desk.export(export_id, visit.signed_in().user))


@router.get("/-/exports/{export_id}/file")
def export_file(visit: Visiting, export_id: str) -> Response:
    return _attachment(_done(visit.desk.export(export_id, visit.signed_in().user)).result.file)


def _upload(visit: Visit) -> Upload:
    return visit.desk.upload(visit.part("upload_id"), visit.signed_in().user)


def _answer(visit: Visit) -> plans.Answer:
    errands, side = _upload(visit).errands, visit.part("side")
    return _done(errands.get(side) if side in SIDES else None).result


def _read(visit: Visit, kept: Upload) -> Response:
    """Whatever was found from another reading of the logs no longer holds."""
    visit.desk.run_on(kept, {"reading": plans.reading(visit.settings, kept)}, instead_of=("ranking", *SIDES))
    return RedirectResponse(f"{TRY}/{kept.id}", 303)


def _form(visit: Visit, model: str, task: str, refusal: Refusal | None = None) -> Response:
    return page(
        visit,
        "try.html",
        refusal.status_code if refusal else 200,
        uploads=visit.desk.uploads_of(visit.signed_in().user),
        model=model,
        typed={"task": task},
        message=str(refusal or ""),
        settings=visit.settings,
    )


def _step(visit: Visit, template: str, kept: Upload, **values: Any) -> Response:
    response = page(visit, template, upload=kept, here=f"{TRY}/{kept.id}", **values)
    response.headers["Cache-Control"] = NOT_KEPT["Cache-Control"]
    return response


def _done(errand: Errand | None) -> Errand:
    if errand is None or errand.result is None:
        raise Refusal(404, "That has not been made yet.")
    return errand


def _attachment(path: Path) -> Response:
    name = {"Content-Disposition": f"attachment; filename*=utf-8''{quote(path.name, safe='')}"}
    return FileResponse(path, headers=NOT_KEPT | name, media_type="application/octet-stream")
