"""Organisations: the stock client's view of them, the API that manages them, and their pages."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form
from fastapi.responses import JSONResponse, RedirectResponse, Response
from pydantic import BaseModel

from socft_hub.server.refusal import Refusal
from socft_hub.server.routes.answers import page
from socft_hub.server.routes.visit import Visit, Visiting
from socft_hub.server.store.organisations import ROLES, Role

API = "/api/v1/organisations"
PAGES = "/-/organisations"
router = APIRouter()


class NewOrganisation(BaseModel):
    name: str


class Membership(BaseModel):
    role: Role


@router.get("/api/organizations/{organisation}/members")
@router.get(API + "/{organisation}/members")
def list_members(visit: Visiting) -> list[dict[str, Any]]:
    members = visit.store.organisations.members(_organisation(visit, "read"))
    return [{"user": user, "fullname": user, "type": "user", "role": role} for user, role in members.items()]


@router.post(API)
def create(visit: Visiting, body: NewOrganisation) -> Response:
    visit.store.organisations.create(body.name, visit.writer().user)
    return JSONResponse({"name": body.name}, 201)


@router.delete(API + "/{organisation}")
def delete(visit: Visiting) -> dict[str, Any]:
    visit.writer()
    visit.store.organisations.delete(_organisation(visit, "admin"))
    return {}


@router.put(API + "/{organisation}/members/{user}")
def set_member(visit: Visiting, body: Membership) -> dict[str, Any]:
    _change(visit, visit.part("user"), body.role)
    return {}


@router.delete(API + "/{organisation}/members/{user}")
def remove_member(visit: Visiting) -> dict[str, Any]:
    _change(visit, visit.part("user"), None)
    return {}


@router.get(PAGES)
def organisations_page(visit: Visiting) -> Response:
    return _page(visit) if visit.caller else RedirectResponse("/sign-in", 303)


@router.post(PAGES)
def create_from_page(visit: Visiting, name: Annotated[str, Form()] = "") -> Response:
    user = visit.writer().user
    try:
        visit.store.organisations.create(name.strip(), user)
    except Refusal as refusal:
        return _page(visit, refusal)
    return RedirectResponse(PAGES, 303)


@router.post(PAGES + "/{organisation}/members")
def change_from_page(
    visit: Visiting,
    user: Annotated[str, Form()] = "",
    role: Annotated[Role | Literal["none"], Form()] = "read",
) -> Response:
    visit.signed_in()
    try:
        _change(visit, user.strip(), None if role == "none" else role)
    except Refusal as refusal:
        return _page(visit, refusal)
    return RedirectResponse(PAGES, 303)


def _change(visit: Visit, user: str, role: Role | None) -> None:
    """Admins manage the members, and anyone may leave."""
    is_leaving = visit.writer().user.lower() == user.lower() and role is None
    with visit.store.database.transaction():
        visit.store.organisations.set_role(
            _organisation(visit, "read" if is_leaving else "admin"), user, role
        )


def _organisation(visit: Visit, least: Role) -> str:
    """To an outsider, an organisation looks like one that does not exist."""
    user, organisations = visit.signed_in().user, visit.store.organisations
    name = organisations.owner_for(user, visit.part("organisation"), "read")
    if name is None or name == user:
        raise Refusal(404, "You are in no organisation of that name.")
    if not organisations.owner_for(user, name, least):
        raise Refusal(403, f"Only an admin of {name} can do that.")
    return name


def _page(visit: Visit, refusal: Refusal | None = None) -> Response:
    organisations = visit.store.organisations
    own = organisations.of(visit.signed_in().user)
    return page(
        visit,
        "organisations.html",
        refusal.status_code if refusal else 200,
        organisations=[(name, role, organisations.members(name)) for name, role in own.items()],
        roles=ROLES,
        message=str(refusal or ""),
    )
