"""A repo's page and its report."""

import re
from collections.abc import Callable
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Form
from fastapi.responses import FileResponse, RedirectResponse, Response
from markdown_it import MarkdownIt
from markupsafe import Markup

from socft_cards import report_body
from socft_hub.server.routes.answers import page
from socft_hub.server.routes.catalogue import common_tests
from socft_hub.server.routes.reading import INERT
from socft_hub.server.routes.visit import SITE_REPO, Visit, Visiting
from socft_hub.server.routes.writing import moved
from socft_hub.server.store import repos, shelves
from socft_hub.server.store.history import File
from socft_hub.server.store.metadata import card_text, evaluation_in

MOST_CHILDREN = 8
MOST_ANCESTORS = 10
MOST_CARD_CHARACTERS = 200_000
router = APIRouter()


@router.post(SITE_REPO + "/share")
def share(visit: Visiting, to: Annotated[str, Form()] = "") -> Response:
    """Move the repo to an organisation, whose members can then read it."""
    repo = visit.writable()
    return RedirectResponse(moved(visit, repo, to, repo.name).path, 303)


@router.get(SITE_REPO + "/report/{revision}")
def report(visit: Visiting) -> Response:
    """The self-contained page that was pushed with the model. It is a user's file, so it is made inert."""
    file = visit.store.history.file(*visit.at_revision(), "report.html")
    return FileResponse(visit.store.blobs.path(file.blob.sha256), headers=INERT, media_type="text/html")


@router.get(SITE_REPO + "/commit/{revision}")
@router.get(SITE_REPO + "/tree/{revision}")
@router.get(SITE_REPO + "/tree/{revision}/{path:path}")
@router.get(SITE_REPO + "/blob/{revision}/{path:path}")
@router.get(SITE_REPO)
def repo_page(visit: Visiting) -> Response:
    repo, commit = visit.at_revision()
    history = visit.store.history
    listed, files = history.listed(repo, commit), history.files(repo, commit)
    adapted = visit.store.repos.search(shelves.Query(parent=repo.number), visit.viewer, MOST_CHILDREN + 1)

    def url(path: str) -> str | None:
        return f"{repo.path}/resolve/{commit}/{quote(path)}" if path in files else None

    return page(
        visit,
        "repo.html",
        repo=repo,
        listed=listed,
        pinned=f"{repo.id}@{commit}" if visit.part("revision", "main") != "main" else repo.id,
        files=files,
        url=url,
        card=_card(visit, files, url),
        ancestors=_ancestors(visit, listed),
        children=[child for child in adapted[:MOST_CHILDREN] if child.repo.number != repo.number],
        has_more_children=len(adapted) > MOST_CHILDREN,
        tests=common_tests(visit, listed.facts["task"]) if listed.facts.get("after_adapting") else [],
        sharing=_sharing(visit, repo),
        commits=history.log(history.resolve(repo), 8),
        tags=history.refs(repo, "tag"),
    )


def _sharing(visit: Visit, repo: repos.Repo) -> dict[str, object] | None:
    """For its owner, the organisations that it could go to. For a member, who else can read it."""
    organisations, user = visit.store.organisations, visit.viewer
    if user is None or not organisations.owner_for(user, repo.owner, "read"):
        return None
    return {
        "members": organisations.members(repo.owner),
        "targets": organisations.owners_for(user, "write")[1:],
    }


def _card(visit: Visit, files: dict[str, File], url: Callable[[str], str | None]) -> Markup:
    """A model's card from its record; for any other repo, its README with HTML shown as text."""
    history = visit.store.history
    if evaluation := evaluation_in(history.document(files, "evaluation.json")):
        return Markup(report_body(evaluation, plot_url=url, heading=False))
    text = card_text(history.document(files, "README.md").decode(errors="replace"))[:MOST_CARD_CHARACTERS]
    markdown = MarkdownIt("js-default")
    tokens = markdown.parse(text)
    for token in (child for parent in tokens for child in parent.children or []):
        if token.type == "image":  # only the repo's own pictures: an outside one would tell who is reading
            token.attrSet("src", url(re.sub(r"^\./", "", str(token.attrGet("src")))) or "")
    html = markdown.renderer.render(tokens, markdown.options, {})
    return Markup('<article class="socft-card">{}</article>').format(Markup(html)) if html else Markup()


def _ancestors(visit: Visit, listed: repos.Listed) -> list[tuple[dict, repos.Listed | None]]:
    """Oldest first: each recorded parent, with its commit here if the viewer may see one."""
    line: list[tuple[dict, repos.Listed | None]] = []
    found: repos.Listed | None = listed
    while found and (parent := found.facts.get("parent")) and len(line) < MOST_ANCESTORS:
        keys = (parent["weights_sha256"], parent["name"], parent["revision"])
        found = visit.store.repos.with_weights(*keys, visit.viewer)
        line.insert(0, (parent, found))
    return line
