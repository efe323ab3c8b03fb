"""Commits, branches and tags. A commit's rows and the move of its branch are one transaction."""

import json
import re
import secrets
import sqlite3
import time
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from socft_hub.server.refusal import Refusal
from socft_hub.server.store.accounts import BASELINE_OWNER
from socft_hub.server.store.blobs import Blob, Blobs
from socft_hub.server.store.database import Database
from socft_hub.server.store.metadata import catalogue_facts, evaluation_in, front_matter, tags_of
from socft_hub.server.store.repos import Listed, Repo

MOST_FILES = 10_000
MOST_DOCUMENT_BYTES = 4_000_000
REF = re.compile(r"(?![0-9a-f]{40}$)\w[\w.+-]*(?:/\w[\w.+-]*)*", re.ASCII)
SHORT_COMMIT = re.compile(r"[0-9a-f]{5,40}")
FILES = "SELECT path, files.sha256, size, git_hash, lfs FROM files JOIN blobs ON blobs.sha256 = files.sha256"


class File(NamedTuple):
    blob: Blob
    lfs: bool = False

    @property
    def content_id(self) -> str:
        """The hash by which the stock client knows this content."""
        return self.blob.sha256 if self.lfs else self.blob.git_hash


class Deletion(NamedTuple):
    path: str
    is_folder: bool = False


@dataclass
class Change:
    title: str
    description: str = ""
    parent: str | None = None  # refuse the change unless the branch is still here
    author: str = BASELINE_OWNER
    steps: list[tuple[str, File] | Deletion] = field(default_factory=list)


def checked_path(path: str) -> str:
    """Paths never touch the hub's disk, but they do touch the disk of whoever pulls."""
    parts = path.split("/")
    odd = any(part.lower().rstrip(". ") in ("", ".git") for part in parts)
    if odd or len(path) > 500 or not path.isprintable() or "\\" in path or re.match(r"[A-Za-z]:", path):
        raise Refusal(400, f"{path[:100]!r} cannot be a path in a repo. Use a relative one, without '..'.")
    return path


class History:
    def __init__(self, database: Database, blobs: Blobs) -> None:
        self._database, self._blobs = database, blobs

    def resolve(self, repo: Repo, revision: str = "main") -> str:
        """The commit that a branch, a tag or the start of a commit's id names."""
        name = re.sub(r"^refs/(heads|tags)/", "", revision)
        found = self._database.rows(
            "SELECT commit_id FROM refs WHERE repo = ? AND name = ?", repo.number, name
        )
        if not found and SHORT_COMMIT.fullmatch(revision):
            query = "SELECT id FROM commits WHERE repo = ? AND id GLOB ?"
            found = self._database.rows(query, repo.number, f"{revision}*")
        if len(found) != 1:
            raise Refusal(404, f"{repo.id} has no revision '{revision}'.", "RevisionNotFound")
        return found[0][0]

    def listed(self, repo: Repo, commit: str) -> Listed:
        created, tags, facts = self._columns(commit, "created, tags, facts")
        return Listed(repo, commit, created, json.loads(tags), json.loads(facts))

    def card(self, commit: str) -> dict[str, Any]:
        return json.loads(self._columns(commit, "card")[0])

    def files(self, repo: Repo, commit: str) -> dict[str, File]:
        return self._files("repo = ? AND commit_id = ? ORDER BY path", repo.number, commit)

    def file(self, repo: Repo, commit: str, path: str) -> File:
        found = self._files("repo = ? AND commit_id = ? AND path = ?", repo.number, commit, path)
        if not found:
            raise no_entry(repo, commit, path)
        return found[path]

    def document(self, files: dict[str, File], path: str) -> bytes:
        """The content of a small file, or nothing if it is absent or large."""
        if path not in files or files[path].blob.size > MOST_DOCUMENT_BYTES:
            return b""
        return self._blobs.path(files[path].blob.sha256).read_bytes()

    def log(self, commit: str, limit: int, offset: int = 0) -> list[sqlite3.Row]:
        """A commit and its ancestors, newest first."""
        return self._database.rows(
            "WITH RECURSIVE line AS (SELECT id, parent, title, description, created FROM commits WHERE id = ?"
            " UNION ALL SELECT c.id, c.parent, c.title, c.description, c.created"
            " FROM commits AS c JOIN line ON c.id = line.parent)"
            " SELECT *, (SELECT user FROM authors WHERE commit_id = id) AS author FROM line LIMIT ? OFFSET ?",
            *(commit, limit, offset),
        )

    def refs(self, repo: Repo, kind: str) -> dict[str, str]:
        query = "SELECT name, commit_id FROM refs WHERE repo = ? AND kind = ? ORDER BY name"
        return {row["name"]: row["commit_id"] for row in self._database.rows(query, repo.number, kind)}

    def add_ref(self, repo: Repo, kind: str, name: str, commit: str) -> None:
        if not REF.fullmatch(name) or ".." in name or name.startswith("refs/") or len(name) > 200:
            raise Refusal(400, f"A {kind}'s name is letters, digits and . _ + - /, and is not a commit's id.")
        statement = "INSERT OR IGNORE INTO refs VALUES (?, ?, ?, ?)"
        if not self._database.change(statement, repo.number, name, kind, commit):
            raise Refusal(409, f"{repo.id} already has a branch or a tag '{name}'.")

    def delete_ref(self, repo: Repo, kind: str, name: str) -> None:
        if name == "main":
            raise Refusal(400, "The main branch cannot be deleted.")
        statement = "DELETE FROM refs WHERE repo = ? AND kind = ? AND name = ?"
        if not self._database.change(statement, repo.number, kind, name):
            raise Refusal(404, f"{repo.id} has no {kind} '{name}'.", "RevisionNotFound")

    def begin(self, repo: Repo, author: str) -> None:
        """Give a new repo its empty first commit, which `datasets` reads before it pushes."""
        first = self._insert(repo, None, Change("Create the repo", author=author), {})
        self.add_ref(repo, "branch", "main", first)

    def commit(self, repo: Repo, change: Change, branch: str = "main") -> str:
        with self._database.transaction():
            head = self.refs(repo, "branch").get(branch)
            if head is None:
                raise Refusal(404, f"{repo.id} has no branch '{branch}'.", "RevisionNotFound")
            if change.parent and not head.startswith(change.parent.lower()):
                raise Refusal(412, f"{branch} has moved on to {head}. Pull it, and push again.")
            before = self.files(repo, head)
            after = _applied(change, before, repo, head)
            if after == before:
                return head
            commit = self._insert(repo, head, change, after)
            statement = "UPDATE refs SET commit_id = ? WHERE repo = ? AND name = ?"
            self._database.change(statement, commit, repo.number, branch)
        return commit

    def _insert(self, repo: Repo, parent: str | None, change: Change, files: dict[str, File]) -> str:
        card = front_matter(self.document(files, "README.md").decode(errors="replace"))
        evaluation = evaluation_in(self.document(files, "evaluation.json"))
        facts = (
            catalogue_facts(evaluation, card, is_shipped=repo.owner == BASELINE_OWNER) if evaluation else {}
        )
        weights = files["model.safetensors"].blob.sha256 if "model.safetensors" in files else None
        parent_weights = (facts.get("parent") or {}).get("weights_sha256")
        commit = secrets.token_hex(20)
        self._database.change(
            "INSERT INTO commits VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            *(commit, repo.number, parent, change.title, time.time(), weights, parent_weights),
            *(json.dumps(tags_of(card)), json.dumps(facts), change.description, json.dumps(card)),
        )
        self._database.change("INSERT INTO authors VALUES (?, ?)", commit, change.author)
        for path, file in files.items():
            row = (commit, path, file.blob.sha256, file.lfs)
            self._database.change("INSERT INTO files VALUES (?, ?, ?, ?)", *row)
        return commit

    def _columns(self, commit: str, columns: str) -> sqlite3.Row:
        row = self._database.row(f"SELECT {columns} FROM commits WHERE id = ?", commit)
        if row is None:
            raise Refusal(404, "The repo has just been deleted.", "RepoNotFound")
        return row

    def _files(self, condition: str, *values: object) -> dict[str, File]:
        rows = self._database.rows(f"{FILES} WHERE {condition}", *values)
        return {row["path"]: File(Blob(*row[1:4]), bool(row["lfs"])) for row in rows}


def no_entry(repo: Repo, commit: str, path: str) -> Refusal:
    """With the commit in the answer, the stock client remembers that the file is absent."""
    return Refusal(404, f"{repo.id} has no '{path}'.", "EntryNotFound", {"X-Repo-Commit": commit})


def folders_of(paths: list[str]) -> set[str]:
    return {str(parent) for path in paths for parent in PurePosixPath(path).parents} - {"."}


def _applied(change: Change, before: dict[str, File], repo: Repo, head: str) -> dict[str, File]:
    files = dict(before)
    for step in change.steps:
        if isinstance(step, Deletion):
            inside = f"{step.path.rstrip('/')}/"
            gone = [path for path in files if path.startswith(inside)] if step.is_folder else [step.path]
            if not gone or gone[0] not in files:
                raise no_entry(repo, head, step.path)
            for path in gone:
                del files[path]
        else:
            files[checked_path(step[0])] = step[1]
    if len(files) > MOST_FILES:
        raise Refusal(413, f"A repo holds at most {MOST_FILES} files.")
    if clashes := folders_of(list(files)) & files.keys():
        raise Refusal(400, f"'{min(clashes)}' would be both a file and a folder.")
    return files
