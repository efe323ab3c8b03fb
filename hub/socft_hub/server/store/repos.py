"""Repos, and the one rule of who sees them: anyone if public, else the owner or its members."""

import json
import re
import time
from collections.abc import Collection
from typing import Any, NamedTuple

from socft_hub.names import NAME
from socft_hub.server.refusal import Refusal
from socft_hub.server.store.accounts import BASELINE_OWNER
from socft_hub.server.store.blobs import Blobs
from socft_hub.server.store.database import Database
from socft_hub.server.store.shelves import ORDERS, VISIBLE, Query

COLUMNS = "number, repos.kind, owner, repos.name, private, repos.created"
HEADS = "repos JOIN refs ON refs.repo = number AND refs.name = 'main' JOIN commits ON commits.id = commit_id"


class Repo(NamedTuple):
    number: int
    kind: str  # "model" or "dataset"
    owner: str
    name: str
    private: bool
    created: float

    @property
    def id(self) -> str:
        return f"{self.owner}/{self.name}"

    @property
    def path(self) -> str:
        """Where its page and its files are, below the hub's address."""
        return f"/datasets/{self.id}" if self.kind == "dataset" else f"/{self.id}"


class Listed(NamedTuple):
    """A repo at one commit, with what a list shows of it."""

    repo: Repo
    revision: str
    modified: float
    tags: list[str]
    facts: dict[str, Any]


def check_repo_name(name: str) -> None:
    if not re.fullmatch(NAME, name) or "--" in name or ".." in name or name.endswith(".git"):
        raise Refusal(
            400, "A repo's name is up to 96 ASCII letters, digits and single dots, hyphens or underscores."
        )


class Repos:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self._database, self._blobs = database, blobs

    def find(self, kind: str, repo_id: str, viewer: str | None) -> Repo | None:
        owner, _, name = repo_id.partition("/")
        query = f"SELECT {COLUMNS} FROM repos WHERE {VISIBLE} AND kind = ? AND owner = ? AND name = ?"
        row = self._database.row(query, viewer, kind, owner, name)
        return Repo(*row) if row else None

    def get(self, kind: str, repo_id: str, viewer: str | None) -> Repo:
        """A private repo gets the same answer as one that does not exist."""
        repo = self.find(kind, repo_id, viewer)
        if repo is None:
            raise Refusal(404, f"There is no {kind} '{repo_id}', or it is private.", "RepoNotFound")
        return repo

    def is_hidden(self, repo_id: str, viewer: str) -> bool:
        """Whether this is a model that the viewer may not see. One that does not exist is not."""
        is_there = self.find("model", repo_id, viewer=repo_id.partition("/")[0])
        return bool(is_there) and not self.find("model", repo_id, viewer)

    def sees_all(self, numbers: Collection[int], viewer: str) -> bool:
        query = f"SELECT count(*) FROM repos WHERE {VISIBLE} AND number IN (SELECT value FROM json_each(?))"
        return self._database.rows(query, viewer, json.dumps(list(numbers)))[0][0] == len(numbers)

    def owner_of(self, number: int) -> str | None:
        row = self._database.row("SELECT owner FROM repos WHERE number = ?", number)
        return row[0] if row else None

    def add(self, kind: str, owner: str, name: str, private: bool) -> Repo:
        check_repo_name(name)
        statement = "INSERT INTO repos (kind, owner, name, private, created) VALUES (?, ?, ?, ?, ?)"
        self._database.change(statement, kind, owner, name, private, time.time())
        return self.get(kind, f"{owner}/{name}", owner)

    def move(self, repo: Repo, owner: str, name: str) -> Repo:
        check_repo_name(name)
        statement = "UPDATE OR IGNORE repos SET owner = ?, name = ? WHERE number = ?"
        if not self._database.change(statement, owner, name, repo.number):
            raise Refusal(409, f"{owner}/{name} exists. Choose another name.")
        return repo._replace(owner=owner, name=name)

    def set_private(self, repo: Repo, private: bool) -> None:
        self._database.change("UPDATE repos SET private = ? WHERE number = ?", private, repo.number)

    def delete(self, repo: Repo) -> None:
        """Remove the repo, and from the disk whatever no other repo holds."""
        with self._database.transaction():
            held = self._database.rows("SELECT sha256 FROM blobs WHERE repo = ?", repo.number)
            self._database.change("DELETE FROM repos WHERE number = ?", repo.number)
        self._blobs.drop_unheld(row[0] for row in held)

    def search(self, query: Query, viewer: str | None, limit: int, offset: int = 0) -> list[Listed]:
        conditions, values = zip(*query.conditions(), strict=True)
        order = ORDERS.get(query.order, ORDERS["lastModified"])
        tail = f"{' AND '.join(conditions)} ORDER BY {order}, number LIMIT ? OFFSET ?"
        return self._listed(HEADS, tail, viewer, *values, limit, offset)

    def count_by(self, facet: str, viewer: str | None) -> dict[str, int]:
        """The commonest tasks, chemistries or makers of the visible models."""
        rows = self._database.rows(
            f"SELECT value, count(*) AS models FROM {HEADS}, json_each(facts, '$.facets.' || ?2)"
            f" WHERE {VISIBLE} AND repos.kind = 'model' GROUP BY value ORDER BY 2 DESC, 1 LIMIT 60",
            *(viewer, facet),
        )
        return dict(sorted((row["value"], row["models"]) for row in rows))

    def tested_baselines(self) -> list[Listed]:
        tail = "repos.kind = 'model' AND owner = ? AND json_extract(facts, '$.after_adapting') != '{}'"
        return self._listed(HEADS, tail, None, BASELINE_OWNER)

    def with_weights(self, sha256: str, name: str, revision: str | None, viewer: str | None) -> Listed | None:
        """The commit that holds a parent's weights: the recorded one if it is here, else the earliest."""
        tail = (
            "weights_sha256 = ? AND repos.kind = 'model'"
            " ORDER BY commits.id IS ? DESC, owner || '/' || repos.name = ? DESC, commits.created LIMIT 1"
        )
        found = self._listed("repos JOIN commits ON repo = number", tail, viewer, sha256, revision, name)
        return found[0] if found else None

    def _listed(self, tables: str, tail: str, viewer: str | None, *values: object) -> list[Listed]:
        rows = self._database.rows(
            f"SELECT {COLUMNS}, commits.id, commits.created, tags, facts FROM {tables}"
            f" WHERE {VISIBLE} AND {tail}",
            *(viewer, *values),
        )
        return [
            Listed(Repo(*row[:6]), row[6], row[7], json.loads(row[8]), json.loads(row[9])) for row in rows
        ]
