"""The stock clients' routes that read: lists, repo details, trees, history and files."""

from pathlib import PurePosixPath
from typing import Annotated, Any
from urllib.parse import parse_qs, quote

from fastapi import APIRouter, Query
from fastapi.responses import FileResponse, Response

from socft_hub.layout import git_hash, lfs_pointer
from socft_hub.server.routes.answers import paged, timestamp
from socft_hub.server.routes.visit import API_REPO, SITE_REPO, Visit, Visiting
from socft_hub.server.store import repos, shelves
from socft_hub.server.store.history import File, folders_of, no_entry

PAGE = 1000
PICTURES = {".png": "image/png", ".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".svg": "image/svg+xml"}
# `sandbox` gives a user's file an origin of its own, in which nothing runs and no form is sent.
INERT = {"Content-Security-Policy": "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"}

Cursor = Annotated[int, Query(ge=0, lt=2**31)]
Words = Annotated[list[str] | None, Query()]
router = APIRouter()


@router.api_route(SITE_REPO + "/resolve/{revision}/{path:path}", methods=["GET", "HEAD"])
def download(visit: Visiting) -> Response:
    repo, commit = visit.at_revision()
    path = PurePosixPath(visit.part("path"))
    file = visit.store.history.file(repo, commit, visit.part("path"))
    headers = {
        **INERT,
        "X-Repo-Commit": commit,
        "ETag": f'"{file.content_id}"',
        "Content-Disposition": f"attachment; filename*=utf-8''{quote(path.name, safe='')}",
    }
    media_type = PICTURES.get(path.suffix.lower(), "application/octet-stream")
    return FileResponse(visit.store.blobs.path(file.blob.sha256), headers=headers, media_type=media_type)


@router.get("/api/whoami-v2")
def whoami(visit: Visiting) -> dict[str, Any]:
    caller = visit.signed_in()
    roles = visit.store.organisations.of(caller.user)
    token = {"role": caller.role, "displayName": caller.token_id}
    return {
        "type": "user",
        "name": caller.user,
        "orgs": [{"type": "org", "name": name, "fullname": name, "roleInOrg": roles[name]} for name in roles],
        "auth": {"type": "access_token", "accessToken": token},
    }


@router.get("/api/{kinds:repo_kinds}")
def list_repos(
    visit: Visiting,
    filter: Words = None,
    expand: Words = None,
    author: str | None = None,
    search: str = "",
    pipeline_tag: str | None = None,
    sort: str = "lastModified",
    limit: Annotated[int, Query(ge=1)] = PAGE,
    cursor: Cursor = 0,
    full: bool = False,
    cardData: bool = False,
) -> Response:
    tags = [*(filter or []), *([pipeline_tag] if pipeline_tag else [])]
    limit = min(limit, PAGE)
    query = shelves.Query(visit.kind, author, search, tags, sort)
    wanted = {*(expand or []), *(["siblings"] * full), *(["cardData"] * cardData)}
    found = visit.store.repos.search(query, visit.viewer, limit + 1, cursor)
    return paged(visit, [_details(visit, listed, wanted) for listed in found], cursor, limit)


@router.get(API_REPO)
@router.get(API_REPO + "/revision/{revision}")
def repo_details(visit: Visiting) -> dict[str, Any]:
    return _details(visit, visit.store.history.listed(*visit.at_revision()), {"siblings", "cardData"})


@router.get(API_REPO + "/auth-check")
def may_read(visit: Visiting) -> dict[str, Any]:
    return {"id": visit.readable().id}


@router.get(API_REPO + "/auth-check/write")
def may_write(visit: Visiting) -> dict[str, Any]:
    return {"id": visit.writable().id}


@router.get(API_REPO + "/tree/{revision}")
@router.get(API_REPO + "/tree/{revision}/{path:path}")
def tree(visit: Visiting, recursive: bool = False, cursor: Cursor = 0) -> Response:
    repo, commit = visit.at_revision()
    entries, folder = _entries(visit.store.history.files(repo, commit)), visit.part("path").strip("/")
    start = f"{folder}/" if folder else ""
    inside = [path for path in entries if path.startswith(start)]
    if folder and not inside:
        raise no_entry(repo, commit, folder)
    shown = [entries[path] for path in inside if recursive or "/" not in path[len(start) :]]
    return paged(visit, shown[cursor:], cursor, PAGE)


@router.post(API_REPO + "/paths-info/{revision}")
async def paths_info(visit: Visiting) -> list[dict[str, Any]]:
    entries = _entries(visit.store.history.files(*visit.at_revision()))
    paths = parse_qs((await visit.request.body()).decode(errors="replace")).get("paths", [])
    return [entries[path] for path in dict.fromkeys(paths) if path in entries]


@router.get(API_REPO + "/refs")
def refs(visit: Visiting) -> dict[str, Any]:
    repo = visit.readable()

    def listed(kind: str, folder: str) -> list[dict[str, str]]:
        held = visit.store.history.refs(repo, kind)
        return [{"name": name, "ref": f"refs/{folder}/{name}", "targetCommit": held[name]} for name in held]

    return {
        "branches": listed("branch", "heads"),
        "tags": listed("tag", "tags"),
        "converts": [],
        "pullRequests": [],
    }


@router.get(API_REPO + "/commits/{revision}")
def commits(visit: Visiting, cursor: Cursor = 0) -> Response:
    repo, commit = visit.at_revision()
    line = [
        {
            "id": row["id"],
            "title": row["title"],
            "message": row["description"],
            "date": timestamp(row["created"]),
            "authors": [{"user": row["author"] or repo.owner}],
        }
        for row in visit.store.history.log(commit, PAGE + 1, cursor)
    ]
    return paged(visit, line, cursor, PAGE)


def _details(visit: Visit, listed: repos.Listed, wanted: set[str]) -> dict[str, Any]:
    repo, history = listed.repo, visit.store.history
    details = {
        "id": repo.id,
        "author": repo.owner,
        "sha": listed.revision,
        "private": bool(repo.private),
        "createdAt": timestamp(repo.created),
        "lastModified": timestamp(listed.modified),
        "tags": listed.tags,
    }
    if "siblings" in wanted:
        details["siblings"] = [_sibling(*item) for item in history.files(repo, listed.revision).items()]
    if "cardData" in wanted and (card := history.card(listed.revision)):
        details["cardData"] = card
        details |= {key: card[key] for key in ("library_name", "pipeline_tag", "model-index") if key in card}
    return details


def _entries(files: dict[str, File]) -> dict[str, dict[str, Any]]:
    folders = sorted(folders_of(list(files)))
    entries = {path: {"type": "directory", "path": path, "oid": git_hash(path.encode())} for path in folders}
    return entries | {path: _entry(path, file) for path, file in files.items()}


def _entry(path: str, file: File) -> dict[str, Any]:
    blob = file.blob
    entry = {"type": "file", "path": path, "size": blob.size, "oid": blob.git_hash}
    if not file.lfs:
        return entry
    pointer = lfs_pointer(blob.sha256, blob.size)
    lfs = {"oid": blob.sha256, "sha256": blob.sha256, "size": blob.size, "pointerSize": len(pointer)}
    return entry | {"oid": git_hash(pointer), "lfs": lfs}


def _sibling(path: str, file: File) -> dict[str, Any]:
    entry = _entry(path, file)
    return {"rfilename": path, "size": entry["size"], "blobId": entry["oid"], "lfs": entry.get("lfs")}
