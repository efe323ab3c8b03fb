"""The stock clients' routes that change a repo: create, commit, tag, branch, settings and delete."""

import base64
import json
import shutil
from pathlib import Path
from typing import Any, Literal

from fastapi import APIRouter
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from socft_hub.server.refusal import Refusal
from socft_hub.server.routes.uploads import xorb_folder
from socft_hub.server.routes.visit import API_REPO, Visit, Visiting
from socft_hub.server.store.history import MOST_FILES, Change, Deletion, File, checked_path
from socft_hub.server.store.metadata import front_matter
from socft_hub.server.store.repos import Repo

MOST_ANONYMOUS_CHARACTERS = 20_000
router = APIRouter()


class Visibility(BaseModel):
    visibility: Literal["private", "public"] | None = None
    private: bool | None = None  # how clients before version 2 say it
    gated: Literal[False] | None = None

    @property
    def wants_private(self) -> bool | None:
        return self.visibility == "private" if self.visibility else self.private


class RepoName(Visibility):
    name: str
    organization: str | None = None
    type: Literal["model", "dataset"] | None = None


class Move(BaseModel):
    fromRepo: str
    toRepo: str
    type: Literal["model", "dataset"] | None = None


class Card(BaseModel):
    content: str


class NewTag(BaseModel):
    tag: str


class NewBranch(BaseModel):
    startingPoint: str = "main"


class Header(BaseModel):
    summary: str = Field(min_length=1, max_length=2000)
    description: str | None = Field(None, max_length=100_000)
    parentCommit: str | None = Field(None, pattern=r"^[0-9a-fA-F]{5,64}$")


@router.post("/api/repos/create")
def create_repo(visit: Visiting, body: RepoName) -> Response:
    """A repo is private unless it is asked to be public."""
    owner, private = visit.writable_owner(body.organization), body.wants_private is not False
    repo, is_new = visit.store.create(body.type or "model", owner, body.name, private, visit.writer().user)
    answer = {"url": visit.address + repo.path, "name": repo.id}
    return JSONResponse(answer) if is_new else JSONResponse(answer | {"error": f"{repo.id} exists."}, 409)


@router.delete("/api/repos/delete")
def delete_repo(visit: Visiting, body: RepoName) -> dict[str, Any]:
    owner = visit.writable_owner(body.organization)
    repo = visit.store.repos.get(body.type or "model", f"{owner}/{body.name}", visit.viewer)
    visit.store.repos.delete(repo)
    shutil.rmtree(xorb_folder(visit, repo.number), ignore_errors=True)
    return {}


@router.post("/api/repos/move")
def move_repo(visit: Visiting, body: Move) -> dict[str, Any]:
    repo = visit.store.repos.get(body.type or "model", body.fromRepo, visit.signed_in().user)
    owner, _, name = body.toRepo.rpartition("/")
    return {"url": visit.address + moved(visit, repo, owner, name).path}


def moved(visit: Visit, repo: Repo, owner: str, name: str) -> Repo:
    """Only an admin takes a repo out of an organisation, since its other members then lose it."""
    with visit.store.database.transaction():
        source, target = visit.writable_owner(repo.owner), visit.writable_owner(owner)
        if source != target and not visit.store.organisations.owner_for(visit.writer().user, source, "admin"):
            raise Refusal(403, f"Only an admin of {source} can move a repo out of it.")
        return visit.store.move(repo, target, name)


@router.put(API_REPO + "/settings")
def change_settings(visit: Visiting, body: Visibility) -> dict[str, Any]:
    repo = visit.writable()
    if body.wants_private is not None:
        visit.store.repos.set_private(repo, body.wants_private)
    return {}


@router.post("/api/validate-yaml")
def validate_card(visit: Visiting, body: Card) -> Response:
    """`ModelCard.validate` calls this with no token. Parsing is slow, so then a long card passes."""
    try:
        if visit.caller or len(body.content) <= MOST_ANONYMOUS_CHARACTERS:
            front_matter(body.content)
    except Refusal as refusal:
        return JSONResponse({"errors": [{"message": str(refusal)}]}, 400)
    return JSONResponse({"warnings": []})


@router.post(API_REPO + "/tag/{revision}")
def add_tag(visit: Visiting, body: NewTag) -> dict[str, Any]:
    repo, history = visit.writable(), visit.store.history
    history.add_ref(repo, "tag", body.tag, history.resolve(repo, visit.part("revision")))
    return {}


@router.delete(API_REPO + "/tag/{revision}")
def delete_tag(visit: Visiting) -> dict[str, Any]:
    visit.store.history.delete_ref(visit.writable(), "tag", visit.part("revision"))
    return {}


@router.post(API_REPO + "/branch/{revision}")
def add_branch(visit: Visiting, body: NewBranch | None = None) -> dict[str, Any]:
    repo, history = visit.writable(), visit.store.history
    start = history.resolve(repo, (body or NewBranch()).startingPoint)
    history.add_ref(repo, "branch", visit.part("revision"), start)
    return {}


@router.delete(API_REPO + "/branch/{revision}")
def delete_branch(visit: Visiting) -> dict[str, Any]:
    visit.store.history.delete_ref(visit.writable(), "branch", visit.part("revision"))
    return {}


@router.post(API_REPO + "/commit/{revision}")
async def commit(visit: Visiting, create_pr: bool = False) -> dict[str, Any]:
    repo = visit.writable()
    if create_pr:
        raise Refusal(400, "This hub has no pull requests. Push to a branch.")
    with visit.store.blobs.draft() as body:
        await visit.receive_into(body)
        change = await run_in_threadpool(_read_change, visit, repo, body)
    commit_id = await run_in_threadpool(_apply, visit, repo, change)
    return {
        "success": True,
        "commitOid": commit_id,
        "commitUrl": f"{visit.address}{repo.path}/commit/{commit_id}",
    }


def _apply(visit: Visit, repo: Repo, change: Change) -> str:
    """The right is checked again: an upload can be long, and its sender removed meanwhile."""
    with visit.store.database.transaction():
        if visit.writable().number != repo.number:
            raise Refusal(404, "The repo was moved or deleted during the upload.", "RepoNotFound")
        return visit.store.history.commit(repo, change, visit.part("revision"))


def _read_change(visit: Visit, repo: Repo, body: Path) -> Change:
    try:
        with body.open("rb") as file:
            lines = (json.loads(line) for line in file if line.strip())
            header = Header.model_validate(next(lines)["value"])
            change = Change(
                header.summary, header.description or "", header.parentCommit, visit.writer().user
            )
            for line in lines:
                change.steps.append(_step(visit, repo, line["key"], line["value"]))
                if len(change.steps) > 2 * MOST_FILES:
                    raise Refusal(413, f"A repo holds at most {MOST_FILES} files.")
    except (ValueError, KeyError, TypeError, AttributeError, StopIteration, RecursionError):
        raise Refusal(400, "The commit is not a header line followed by lines of files.") from None
    return change


def _step(visit: Visit, repo: Repo, key: str, value: dict[str, Any]) -> tuple[str, File] | Deletion:
    blobs, path = visit.store.blobs, checked_path(value["path"].removesuffix("/"))
    if key in ("deletedFile", "deletedFolder"):
        return Deletion(path, is_folder=key == "deletedFolder")
    if key == "file":
        return path, File(blobs.add_bytes(repo.number, base64.b64decode(value["content"], validate=True)))
    if key != "lfsFile":
        raise KeyError(key)
    blob = blobs.held(repo.number, str(value["oid"]))
    if blob is None or value.get("size") not in (None, blob.size):
        raise Refusal(400, f"The content of '{path}' has not been uploaded to this repo. Push again.")
    return path, File(blob, lfs=True)
