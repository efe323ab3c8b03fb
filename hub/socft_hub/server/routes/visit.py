"""One request's view of the hub: who is asking, and what they may read and write."""

from pathlib import Path
from typing import Annotated
from urllib.parse import unquote

from fastapi import Depends, Request
from starlette.convertors import StringConvertor, register_url_convertor

from socft_hub.server.grants import Grants
from socft_hub.server.refusal import Refusal
from socft_hub.server.settings import Settings
from socft_hub.server.store import Store
from socft_hub.server.store.accounts import Caller
from socft_hub.server.store.repos import Repo
from socft_hub.server.trying.desk import Desk


class _Kinds(StringConvertor):
    regex = "models|datasets"


class _Prefix(StringConvertor):
    regex = "(?:datasets/)?"


register_url_convertor("repo_kinds", _Kinds())
register_url_convertor("repo_prefix", _Prefix())
API_REPO = "/api/{kinds:repo_kinds}/{owner}/{name}"
SITE_REPO = "/{kinds:repo_prefix}{owner}/{name}"


class Visit:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.store: Store = request.app.state.store
        self.settings: Settings = request.app.state.settings
        self.grants: Grants = request.app.state.grants
        self.desk: Desk = request.app.state.desk
        self.typed: dict[str, str] = {}  # a form's fields, to show again if it is refused
        self.caller: Caller | None = request.state.caller
        self.viewer = self.caller.user if self.caller else None

    @property
    def address(self) -> str:
        return self.settings.url or str(self.request.base_url).rstrip("/")

    @property
    def kind(self) -> str:
        return "dataset" if self.part("kinds").startswith("datasets") else "model"

    def part(self, name: str, default: str = "") -> str:
        """A part of the path, decoded."""
        return unquote(self.request.path_params.get(name, default))

    def signed_in(self) -> Caller:
        if self.caller is None:
            raise Refusal(401, "This needs a token. Ask whoever runs the hub for one.")
        return self.caller

    def writer(self) -> Caller:
        caller = self.signed_in()
        if caller.role != "write":
            raise Refusal(403, "Your token is read-only.")
        return caller

    def writable_owner(self, owner: str | None) -> str:
        """The caller, or one of the organisations that they write in."""
        user = self.writer().user
        return self.store.organisations.writable_owner(user, owner or user)

    def readable(self) -> Repo:
        return self.store.repos.get(self.kind, f"{self.part('owner')}/{self.part('name')}", self.viewer)

    def writable(self) -> Repo:
        self.signed_in()
        repo = self.readable()
        self.writable_owner(repo.owner)
        return repo

    def at_revision(self) -> tuple[Repo, str]:
        repo = self.readable()
        return repo, self.store.history.resolve(repo, self.part("revision", "main"))

    def allow_upload(self) -> None:
        self.request.state.most_bytes = self.settings.upload_bytes

    async def receive_into(self, path: Path) -> None:
        self.allow_upload()
        with path.open("wb") as file:
            async for block in self.request.stream():
                file.write(block)


async def _visit(request: Request) -> Visit:
    return Visit(request)


Visiting = Annotated[Visit, Depends(_visit)]
